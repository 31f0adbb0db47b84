"""An equation, its grid, and its discretised right-hand side."""
