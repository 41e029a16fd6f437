"""`report.html`: pictures and curves of a run, in one file that needs no network.

Python gathers the numbers (`content`), and puts them into a page (`page`) with the scripts in `assets/`. The browser
does the drawing. The page's size is bounded, so of a large run it shows only some times, and pixels for triangles.
"""

from hmmpetsc.report.page import write_report

__all__ = ["write_report"]
