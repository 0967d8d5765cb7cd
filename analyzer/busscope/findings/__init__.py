"""Incidents, lanes and wording: one model for the terminal report, the page and the timeline."""
