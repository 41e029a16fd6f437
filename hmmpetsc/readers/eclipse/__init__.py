"""Eclipse's text format: GRDECL files and whole decks.

A deck is a list of keywords. Most are followed by records, each of which ends with a slash. From text to values:

    keywords        the tables that say how each keyword is written, and what it means for the rock
    scanner         cuts one file's text into keywords and records
    deck            follows sections and includes, and returns the list of keywords
    records, runs   parse a record's text, once its values are asked for
    units           the deck's system of units
    edits           the arrays with a value for each cell, after the keywords that edit them
    geometry        the cell sizes, which must be those of a `box_grid`, also if `corner_points` give them
    pore_volume     the cells' pore volumes, and which cells are active
    properties      the finished rock properties, and the checks that nothing which changes them is passed over
    grdecl          what the other readers call for rock properties
    curve_deck      what they call for curves. `curve_families` picks the tables that suit the deck's phases, and
                    `curve_options` refuses what would change them

No outside reader is used. `resfo` reads only the formatted and binary result files; the GRDECL readers of `resdata` and
`xtgeo` fetch one array and pass over the keywords that edit it; OPM's parser wants a whole deck and is a large build.
"""
