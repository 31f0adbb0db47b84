"""Models of each kind with random weights, and compilers that refuse any warning."""

import shutil
import subprocess

import jax
import numpy as np
import pytest

from closure_study.closures import Model
from closure_study.closures.architectures.cnn import Network
from closure_study.closures.architectures.eddy_viscosity import EddyViscosity
from closure_study.closures.architectures.polynomial import Polynomial
from closure_study.closures.models.card import ModelCard, Solver
from closure_study.closures.physics.equation import Equation
from closure_study.closures.problems.problem import Scales

from .problems import EQUATIONS

STRICT = "-Wall -Wextra -pedantic -Werror"
CC, FC = f"gcc -std=c99 {STRICT}", f"gfortran -std=f2008 {STRICT}"
needs_gfortran = pytest.mark.skipif(not shutil.which("gfortran"), reason="gfortran is absent")

_MIXED = {"left": {"dirichlet": 0.5}, "right": {"neumann": -1}}
KINDS = {
    "scalar": ("burgers", 16, {}),
    "walls": ("burgers", 15, {"boundary": _MIXED}),
    "two-fields": ("shallow-water", 16, {}),
    "two-fields-between-walls": ("shallow-water", 16, {"boundary": {"h": "neumann", "u": _MIXED}}),
    "ring": ("lorenz96", 8, {}),
    "no-cells": (str(EQUATIONS / "lorenz63.py"), 1, {}),
    "vorticity": ("kolmogorov", (12, 9), {"length": (5, np.pi)}),
    "velocity": (str(EQUATIONS / "burgers_2d.py"), (7, 10), {}),
}


def model_of(kind, closure="cnn", cells=None, **settings):
    name, usual, values = KINDS[kind]
    equation = Equation.named(name, **values)
    domain = equation.domain(cells or usual)
    scales = None
    if not domain.is_periodic_scalar:
        numbers = np.arange(len(domain.fields))
        scales = Scales(means=(0.3 + numbers).tolist(), spreads=(1.5 - numbers / 3).tolist())
    stencil = {"fields": len(domain.fields), "dimensions": domain.dimensions, "scales": scales}
    stencil |= {"width": 3 if domain.dimensions else 1}
    stencil |= {"form": "flux" if domain.has_grid else "source"}
    network = {
        "cnn": lambda: Network(**stencil | {"channels": (2, 3, 1)} | settings),
        "polynomial": lambda: Polynomial(**stencil | {"degree": 2} | settings),
        "eddy-viscosity": EddyViscosity,
    }[closure]()
    card = ModelCard(
        equation=equation,
        cells=cells or usual,
        dt=2**-7,
        discretisation=equation.discretisations[0],
        solver=Solver(name="tsit5", substeps=4),
        network=network,
    )
    return with_random_weights(card)


def with_random_weights(card):
    weights = 0.2 * np.random.default_rng(0).normal(size=card.network.parameters)
    return Model(card, weights.astype(np.float32))


def random_states(model, count=3):
    return np.random.default_rng(1).normal(size=(count, *model.card.domain.shape)).astype("f4")


def exact_term(model, states):
    with jax.enable_x64(True):
        return np.asarray(jax.jit(model.closure)(states.astype(float)))


def share_of_largest(found, expected):
    """The worst over the states, each against its own largest value."""
    assert found.shape == expected.shape
    axes = tuple(range(1, expected.ndim))
    return (np.abs(found - expected).max(axes) / np.abs(expected).max(axes)).max()


def shell(command, folder, given=""):
    done = subprocess.run(
        command, shell=True, cwd=folder, input=given, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
