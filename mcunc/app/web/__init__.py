"""The local web server that `mcunc serve` starts, and the scripts of its web page."""
