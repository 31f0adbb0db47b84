"""Scores, Lyapunov exponents and spectra."""
