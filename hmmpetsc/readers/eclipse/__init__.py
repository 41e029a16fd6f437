"""Eclipse's text format: GRDECL files and whole decks.

No outside reader is used. `resfo` reads only the formatted and binary result files; the GRDECL readers of `resdata` and
`xtgeo` fetch one array and pass over the keywords that edit it; OPM's parser wants a whole deck and is a large build.
"""
