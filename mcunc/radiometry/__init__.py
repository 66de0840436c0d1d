"""Solar radiometry: its measurement models, its instruments, the sun's position and quality tests."""
