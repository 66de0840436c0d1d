"""Read a laboratory's uncertainty budget from a spreadsheet, so that mcunc can evaluate it.

Start reading at `reading.read_sheet`. Each module uses only the modules above it in this list.

    vocabulary      Interprets one cell's text as a number, a heading or the name of a result.
    layout          Finds the tables in a worksheet, and their rows.
    account         Collects the warnings, the questions, and how each row and column was used.
    divisors        Finds a row's distribution, divisor and standard uncertainty u.
    terms           Turns a row into a contribution c·u, and combines the contributions.
    correlations    Finds the correlations between rows.
    classification  Decides which rows are sources of uncertainty, and which are results.
    columns         Checks the sheet's other columns against the contributions.
    totals          Checks the sheet's results against the contributions.
    models          Finds the measurement model, and defines its input quantities.
    reading         Chooses the interpretation that the sheet's numbers support best.

In this package, a row's *size* is the number that states its uncertainty, before any divisor. The
size may be a standard uncertainty, an expanded uncertainty, a half-width or a full width.
"""
