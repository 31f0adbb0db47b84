"""Where a roll-out's valid time ends. The analysis reads them too, and needs no JAX."""

VPT_THRESHOLD = 0.4
"""The error, as a share of the truth's root mean square."""
CORRELATION_THRESHOLD = 0.95
