"""A table of numbers from a CSV file, as spreadsheets and people save it. Here such a table is called a sheet.

Titles, comments, empty rows and empty columns are passed over. The separator and the decimal mark are found from the
file itself, and a file that can be read in two ways is refused. `read.read_sheet` takes these steps:

    lines     which lines are the head (titles, names, units), and which are rows of numbers
    cells     which character separates the cells, and the cells of a line
    values    the number in each cell
    header    the name and the unit of each column
"""
