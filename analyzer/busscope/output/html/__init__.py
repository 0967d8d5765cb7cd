"""The report as one self-contained page, with no script and nothing to fetch."""

from busscope.output.html.data import PageData
from busscope.output.html.page import write_page

__all__ = ["PageData", "write_page"]
