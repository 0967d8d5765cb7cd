"""The report as one self-contained page, with no script and nothing to fetch."""

from busscope.output.html.data import PageData
from busscope.output.html.page import check_target, write_page

__all__ = ["PageData", "check_target", "write_page"]
