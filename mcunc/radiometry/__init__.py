"""What solar radiometry knows: its equations, its instruments, the sun, and its calibrations."""
