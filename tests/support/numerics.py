"""Small problems, and a NumPy statement of the paper's equations that shares no code with ours."""

import numpy as np

from closure_study.closures.architectures.cnn import Network
from closure_study.closures.models.dynamics import Dynamics, card_for
from closure_study.closures.problems.entry import parse_problem

FEW = {"train": 6, "validation": 3, "test": 3}
BURGERS = parse_problem(
    {"equation": "burgers", "cells": 16, "fine_cells": 64, "snapshots": 9, "trajectories": FEW}
)
KS = parse_problem(
    {"equation": "ks", "length": 22, "cells": 32, "fine_cells": 64, "snapshots": 60}
    | {"lyapunov_exponent": 0.05, "trajectories": FEW}
)
SMALL = Network(channels=(2, 2, 1), width=3)


def solved(problem, initial, steps, substeps=1, t=0.0):
    """One state after `steps` snapshots of the coarse equation."""
    dynamics = Dynamics(card_for(problem, problem.equation.discretisations[0], substeps))
    return np.asarray(dynamics.rollout(np.empty(0), initial[None], steps, np.array([t])))[0, -1]


def order_of(error, coarsest):
    """The order of convergence from `error(coarsest)` to that of twice as many."""
    return np.log2(error(coarsest) / error(2 * coarsest))


def waves(samples, cells, seed=0):
    rng, x = np.random.default_rng(seed), 2 * np.pi * np.arange(cells) / cells
    phases = rng.uniform(0, 2 * np.pi, (3, samples, 1))
    return 0.1 + sum(np.sin((k + 1) * x + phase) / (k + 1) for k, phase in enumerate(phases))


def some_weights(network, seed=0, scale=0.2):
    return scale * np.random.default_rng(seed).normal(size=network.parameters if network else 0)


def relative_error(found, expected):
    return np.linalg.norm(np.asarray(found, float) - expected) / np.linalg.norm(expected)


def at(u, offset):
    return np.roll(u, -offset, axis=-1)


def paper_burgers(u, dx, viscosity=5e-4):
    alpha = np.abs(u + at(u, 1)) / 4 - (at(u, 1) - u) / 12
    flux = (u**2 + u * at(u, 1) + at(u, 1) ** 2) / 6 - alpha * (at(u, 1) - u)
    return viscosity * (at(u, -1) - 2 * u + at(u, 1)) / dx**2 - (flux - at(flux, -1)) / dx


def paper_ks(u, dx):
    left, right = at(u, -1), at(u, 1)
    return (
        -(right**2 - left**2 + u * (right - left)) / (6 * dx)
        - (left - 2 * u + right) / dx**2
        - (at(u, -2) - 4 * left + 6 * u - 4 * right + at(u, 2)) / dx**4
    )


def paper_closure(arrays, u):
    features = np.stack([u, u**2], axis=-1)
    for layer in range(len(arrays) // 2):
        features = np.tanh(features) if layer else features
        kernel = arrays[f"kernel_{layer}"]
        taps = enumerate(kernel, -(len(kernel) // 2))
        features = sum(np.roll(features, -k, axis=-2) @ tap for k, tap in taps)
        features = features + arrays[f"bias_{layer}"]
    return at(features[..., 0], 1) - features[..., 0]
