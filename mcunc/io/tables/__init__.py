"""From bytes to cells, numbers and time stamps, however a file was saved."""
