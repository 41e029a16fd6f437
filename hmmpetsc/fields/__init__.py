"""Constants, formulas and grids, with one reader per file format."""
