"""Documents and figure panels, and how a terminal, a page or a notebook shows them."""
