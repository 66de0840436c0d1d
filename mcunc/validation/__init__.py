"""The verdict of JCGM 101 clause 8, and its cause."""
