"""`report.html`: pictures and curves of a run, in one file that needs no network. The browser does the drawing."""

from hmmpetsc.report.page import write_report

__all__ = ["write_report"]
