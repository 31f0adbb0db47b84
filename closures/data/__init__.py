"""Data sets: generated on a fine grid, or imported from other programs' files."""
