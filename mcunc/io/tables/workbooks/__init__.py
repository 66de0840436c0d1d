"""Workbooks: `reading` gets their values from calamine, and `survey` finds what calamine omits."""
