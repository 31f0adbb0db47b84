"""The numerics of a file's grid: its ends, its walls, and where its values stand."""
