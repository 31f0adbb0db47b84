"""Scores, roll-outs and diagnostics of finished models."""
