"""One module or package for each log format."""
