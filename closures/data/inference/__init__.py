"""What an import works out from a file: its fields, axes, grid, splits and score."""
