"""The one stage that judges what the plugins observe, with the whole bus in view."""
