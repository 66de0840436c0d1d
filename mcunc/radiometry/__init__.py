"""What solar radiometry knows: its equations, its instruments and the sun."""
