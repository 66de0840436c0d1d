"""The three ways in: Python (api), the command line (cli), and the page (web and page)."""
