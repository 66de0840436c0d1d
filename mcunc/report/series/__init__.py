"""The result of a series: its tables, its figures, and its Dataset."""
