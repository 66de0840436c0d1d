"""Read the cells, numbers and time stamps of tables in text files and spreadsheet workbooks."""
