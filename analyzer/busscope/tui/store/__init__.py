"""What the app shows, kept as columns on disk. A loader thread writes; the screen reads immutable snapshots."""
