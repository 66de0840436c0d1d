"""The public functions. The commands and the page call them too."""
