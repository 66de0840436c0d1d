"""What the page asks for. It holds the page's metrology, so that the server needs none."""
