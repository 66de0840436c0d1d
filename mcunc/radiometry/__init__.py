"""Solar radiometry: measurement models, instruments, the sun's position and quality tests."""
