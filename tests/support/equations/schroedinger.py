"""The non-linear Schrödinger equation ψ_t = i (dispersion ψ_xx + focusing |ψ|² ψ)."""

STATE = {"fields": ["re", "im"]}
COEFFICIENTS = {"dispersion": 1.0, "focusing": 2.0}
PROBLEM = {"form": "source"}


def spectral(grid, dispersion, focusing):
    def cubic(state):
        re, im = grid.split(state)
        power = focusing * (re**2 + im**2)
        return grid.join(-power * im, power * re)

    curvature = dispersion * grid.derivative(2)
    return [[0, -curvature], [curvature, 0]], cubic
