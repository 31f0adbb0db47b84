"""A file for each kind of closure. `kinds.py` lists them."""
