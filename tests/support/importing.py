"""Known solutions for the import's tests. None comes from the project's own solvers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from closure_study.closures.data.inference.fine_data import FineData
from closure_study.closures.data.inference.options import Options
from closure_study.closures.data.readers.findings import Findings
from closure_study.closures.physics.equation import Equation

LENGTH, DT, VISCOSITY = 2.0, 0.05, 0.04
X = np.arange(32) * LENGTH / 32
T = np.arange(12) * DT


def burgers(x=X, t=T, trajectories=3):
    """Exact solutions, by the Cole-Hopf transform: (trajectory, time, point)."""
    k, phase = 2 * np.pi / LENGTH, np.arange(trajectories)[:, None, None] * 2.1 + 0.3
    decay = 0.8 * np.exp(-VISCOSITY * k**2 * t)[:, None]
    return 2 * VISCOSITY * k * decay * np.sin(k * x + phase) / (1 + decay * np.cos(k * x + phase))


U = burgers()


def solve(symbol, convection, u, length, dt, snapshots, substeps):
    """u_t = symbol(k) u - convection u u_x, by RK4 with an integrating factor: (time, point)."""
    k = 2 * np.pi * np.fft.rfftfreq(len(u), length / len(u))
    h = dt / substeps
    half = np.exp(h / 2 * symbol(k))

    def slope(v):
        return -0.5j * h * convection * k * np.fft.rfft(np.fft.irfft(v) ** 2)

    v, states = np.fft.rfft(u), [u]
    for _ in range(snapshots - 1):
        for _ in range(substeps):
            a = slope(v)
            b = slope(half * (v + a / 2))
            c = slope(half * v + b / 2)
            d = slope(half * (half * v + c))
            v = half**2 * v + (half**2 * a + 2 * half * (b + c) + d) / 6
        states.append(np.fft.irfft(v))
    return np.array(states)


@dataclass
class Read:
    fine: FineData
    findings: Findings

    @property
    def u(self):
        return self.fine.read(*self.everything)

    @property
    def everything(self):
        return range(self.fine.trajectories), range(self.fine.snapshots)

    @property
    def warnings(self):
        return " ".join(self.findings.warnings)

    def check(self, u=U, tolerance=1e-12):
        """That the files gave `u`, on the usual grid."""
        np.testing.assert_allclose(self.u, u, rtol=0, atol=tolerance, strict=False)
        assert self.u.shape == u.shape
        assert (self.fine.length, self.fine.dt) == (LENGTH, DT)


def read(*paths: Path, equation="burgers", cells=8, **options) -> Read:
    """The files as the import understands them, with every value read once."""
    findings = Findings()
    chosen = Options.parse({"cells": cells, **options})
    wanted = Equation.named(str(equation), length=1.0, boundary=chosen.boundary).domain(4)
    chosen.check(wanted)
    result = Read(FineData(paths, wanted, chosen, findings), findings)
    result.fine.read(*result.everything)
    return result


def save(folder: Path, name="data.npz", **arrays) -> Path:
    np.savez(folder / name, **arrays)
    return folder / name
