"""What the readers of CAN logs in text share."""
