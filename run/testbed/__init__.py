"""What the tests and the studies both need: cases with known answers, ways to run them, and measures of their error.

Both `tests/` and `run/studies/` import from here, and neither imports the other. The exact solutions use none of the
program's own curves or tables, so that they can judge it.
"""
