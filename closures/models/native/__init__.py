"""The native kernel: the same dynamics in C++, compiled on first use."""
