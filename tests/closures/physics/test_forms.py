import numpy as np
import pytest
from support.numerics import paper_burgers, paper_closure, paper_ks, some_weights, waves

from closure_study.closures import InputError
from closure_study.closures.architectures.cnn import Network
from closure_study.closures.physics.equation import Equation
from closure_study.closures.physics.forms import form_of
from closure_study.closures.physics.grid import Grid

pytestmark = pytest.mark.usefixtures("float64")


@pytest.mark.parametrize("cells", [16, 21])
@pytest.mark.parametrize(("name", "stencil"), [("burgers", paper_burgers), ("ks", paper_ks)])
def test_finite_volumes_are_the_papers_stencils(name, stencil, cells):
    equation, u = Equation.named(name), np.random.default_rng(0).normal(size=(3, cells))
    found = form_of(equation, "finite-volume", cells).rhs(u)
    np.testing.assert_allclose(found, stencil(u, equation.length / cells), atol=1e-11)


def exact_rhs(name, k, x):
    """For u = sin(kx), with the coefficients below."""
    convection = -3 * k * np.sin(k * x) * np.cos(k * x)
    if name == "ks":
        return convection + (0.5 * k**2 - 2 * k**4) * np.sin(k * x)
    return convection + 0.25 * k**3 * np.cos(k * x)


COEFFICIENTS = {"ks": {"anti_diffusion": 0.5, "hyper_diffusion": 2}, "kdv": {"dispersion": 0.25}}


@pytest.mark.parametrize("name", COEFFICIENTS)
def test_spectral_forms_are_exact_and_finite_volumes_of_second_order(name):
    equation = Equation.named(name, length=10, convection=3, **COEFFICIENTS[name])
    k = 2 * 2 * np.pi / 10

    def error(discretisation, cells):
        x = Grid(10, cells).x
        found = form_of(equation, discretisation, cells).rhs(np.sin(k * x))
        return np.abs(found - exact_rhs(name, k, x)).max()

    assert error("spectral", 16) < 1e-11
    assert error("finite-volume", 64) / error("finite-volume", 128) == pytest.approx(4, rel=0.03)


def test_the_nyquist_mode_is_damped_but_not_convected():
    grid = Grid(64, 128)
    assert grid.derivative(1)[-1] == grid.derivative(3)[-1] == 0
    nyquist = 2 * np.pi
    linear = form_of(Equation.named("ks"), "spectral", 128).linear
    assert linear[-1] == pytest.approx(nyquist**2 - nyquist**4)


def test_burgers_has_no_spectral_form():
    with pytest.raises(InputError, match=r"no spectral form\. Use finite-volume"):
        form_of(Equation.named("burgers"), "spectral", 64)


@pytest.mark.parametrize(
    ("channels", "width", "parameters"), [((2, 2, 1), 9, 57), ((2, 4, 6, 6, 4, 2, 1), 5, 533)]
)
def test_the_flax_networks_are_the_papers(channels, width, parameters):
    network, u = Network(channels=channels, width=width), waves(2, 12)
    weights = some_weights(network)
    assert network.parameters == parameters
    found = network(weights, u, Grid(1, 12))
    np.testing.assert_allclose(found, paper_closure(network.unflatten(weights), u), atol=1e-12)
    np.testing.assert_allclose(found.sum(axis=1), 0, atol=1e-12)
