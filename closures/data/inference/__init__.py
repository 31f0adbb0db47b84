"""What an import works out from a file: its axes, grid, coefficients and score."""
