"""Read files of measured data, such as a station's logger files, into one `Records` object.

A record is one row of data, such as the mean irradiances of one minute. Start with `reading.py`.
"""
