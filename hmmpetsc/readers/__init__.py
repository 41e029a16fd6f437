"""From users' files to values: text, tables, grids, Eclipse decks and meshes."""
