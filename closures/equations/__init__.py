"""The built-in equations. Each file has the shape of a user's own (`docs/equations.md`)."""

BUILT_IN = ["burgers", "kdv", "kolmogorov", "ks", "lorenz96", "shallow-water"]
