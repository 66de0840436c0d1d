"""The sizes of the sources that would meet a target uncertainty."""
