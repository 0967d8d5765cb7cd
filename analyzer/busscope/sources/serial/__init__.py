"""What the readers of serial traffic share: framing, and the layouts of text logs."""
