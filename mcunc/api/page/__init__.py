"""What the page of `mcunc serve` asks of the engine, as plain data. None of it is public."""
