"""The evaluations and views that the page asks for, so that its server holds no metrology."""
