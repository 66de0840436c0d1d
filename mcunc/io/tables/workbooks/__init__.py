"""Workbooks: calamine reads their values, and a survey of each format finds what it leaves out."""
