"""Other programs' trajectory files, turned into data sets."""
