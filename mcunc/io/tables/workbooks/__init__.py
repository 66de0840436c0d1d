"""Read spreadsheet workbooks in the formats .xlsx, .xls and .ods.

`reading.py` gets the cells' values from the library python-calamine. `survey.py` finds what that
library omits, such as number formats and hidden rows.
"""
