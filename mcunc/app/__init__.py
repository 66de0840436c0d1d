"""mcunc's three user interfaces: Python functions, the command line, and a local web page.

They are in the packages `api`, `cli`, and `web` with `page`.
"""
