"""Benchmarks, run by `make bench`. Their figures go to docs/performance.md."""
