"""Only for pickles of frames that release 0.2.0 read. The code is in `stratopt.numerals`."""
