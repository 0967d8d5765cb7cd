"""The views. Each lists rows, follows the cursor and describes its chosen row."""
