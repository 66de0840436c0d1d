"""The public functions, like `mcunc.propagate`. The command line and the web page call them too."""
