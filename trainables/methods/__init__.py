"""A file for each training method. `strategies.py` lists them."""
