"""What stands where on a page: tables, headings, labels and figures, as yet with no arithmetic."""
