"""Convert a laboratory's budget sheet into a scenario. Start reading at `reading.read_sheet`.

Each module uses only those above it in this list.

vocabulary      the meaning of one cell's text: a number, a heading, or the name of a result
layout          the tables on a page, and their rows
account         the ledger, warnings and questions of one interpretation
divisors        a row's size, distribution and divisor
terms           a row as a term c·u of the budget, and the sum of the terms
correlations    correlations between rows
classification  which rows are sources, results, headings, or parts of another row
columns         the sheet's columns, checked against the terms or asked about
totals          the sheet's results, checked against the terms
models          the measurement model, and the scenario that is built from it
reading         the interpretation that the sheet's numbers support best, or a refusal with a way on

A row's *size* is the number that states its uncertainty, before any divisor. It may be a standard
uncertainty, an expanded uncertainty, a half-width or a full width.
"""
