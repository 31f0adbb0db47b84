"""A user's module: what it computes, its options and identity, and what is refused."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from ray.tune.search.variant_generator import generate_variants
from support.numerics import BURGERS, at, relative_error, waves
from support.runner import TINY, tiny

from closure_study.closures import InputError
from closure_study.closures.data.generate import Chunk, generate_chunk
from closure_study.closures.physics.grid import Grid
from closure_study.search_spaces import param_space
from closure_study.search_spaces.plan import Plan
from closure_study.search_spaces.reader import read_study
from closure_study.search_spaces.sampler import Sampler
from closure_study.trainables.config import read_config
from closure_study.trainables.defaults import resolve
from closure_study.trainables.methods.strategies import objective_for, samples_for

LINEN = """import flax.linen as nn, jax.numpy as jnp
class Closure(nn.Module):
    grid: object
    Scale: float = 1.0
    shifts: tuple[int, ...] = (1,)
    square: bool = True
    @nn.compact
    def __call__(self, u):
        a, b = self.param("w", lambda key: jnp.array([0.5, 0.25]))
        return {}
"""
TERM = "self.Scale * jnp.tanh(a * jnp.roll(u, self.shifts[0])) + b * self.grid.dx * u * u"
NNX = """from flax import nnx
import jax.numpy as jnp
class Closure(nnx.Module):
    def __init__(self, Scale=1.0, *, grid, rngs):
        self.w = nnx.List([nnx.Param(jnp.array(0.5)), nnx.Param(jnp.array(0.25))])
        self.scale, self.dx, self.extra = Scale, jnp.array(grid.dx), {}
    def __call__(self, u):
        return self.scale * jnp.tanh(self.w[0] * jnp.roll(u, 1)) + self.w[1] * self.dx * u * u
"""
GOOD = LINEN.format(TERM)
OWN = {"method": "derivative", "closure": "Mine.py"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Mine.py").write_text(GOOD)
    return tmp_path


def trained(space, *overrides):
    return read_study(tiny(OWN | space), overrides).plan.settings[1:]


@pytest.mark.parametrize("source", [GOOD, NNX.format(None)], ids=["linen", "nnx"])
def test_the_term_is_the_modules_output_or_its_difference(folder, source):
    (folder / "Mine.py").write_text(source)
    u = waves(3, 16).astype("f4")
    expected = 3 * np.tanh(2 * at(u, -1)) - u * u / 16
    for given, term in [({}, expected), ({"form": "flux"}, at(expected, 1) - expected)]:
        module = resolve(OWN | given | {"options": {"Scale": 3}}, BURGERS).network
        found = jax.jit(module, static_argnums=2)(np.float32([2, -1]), u, Grid(1.0, 16))
        assert relative_error(found, term) < 1e-6
    assert module.initial_weights(0, zero=False).tolist() == [0.5, 0.25]


@pytest.mark.parametrize(
    ("method", "source"),
    [("derivative", GOOD), ("disc-opt", NNX.format(None)), ("opt-disc", GOOD)],
    ids=["derivative", "disc-opt-nnx", "opt-disc"],
)
def test_gradients_match_finite_differences(folder, method, source):
    (folder / "Mine.py").write_text(source)
    settings = resolve(OWN | {"method": method, "n_t": 2, "rtol": 1e-9, "atol": 1e-12}, BURGERS)
    objective, weights = objective_for(settings, BURGERS, "float64"), np.array([0.5, 0.25])
    train = generate_chunk(BURGERS, Chunk("train", range(1)))
    batch = samples_for(settings, train)[:2].astype(float)
    with jax.enable_x64(True):
        found = objective.loss_and_gradient(weights, batch)[1]
        steps = 1e-4 * np.stack([np.eye(2), -np.eye(2)], axis=1)
        ends = [[objective.loss_and_gradient(weights + s, batch)[0] for s in row] for row in steps]
    assert relative_error(found, -np.diff(np.array(ends))[:, 0] / 2e-4) < 1e-4


def test_the_code_and_the_changed_options_make_the_identity(folder):
    def identity(**given):
        return resolve(OWN | given, BURGERS).identity()

    (folder / "copy.py").write_bytes(b"\xef\xbb\xbf" + GOOD.replace("\n", "\r\n").encode())
    defaults = {"Scale": 1, "shifts": [1], "square": "yes"}
    assert identity() == identity(closure="copy.py") == identity(options=defaults, width=7)
    assert identity(options={"Scale": 3}) == identity(options={"Scale": 3.0}) != identity()
    assert identity(options={"square": "no"}) == identity(options={"square": False}) != identity()
    (folder / "Mine.py").write_text("from copy import Closure")
    before = identity()
    (folder / "copy.py").write_text(GOOD + "# Edited.")
    assert identity() != before


def test_options_are_swept_and_overridden_and_do_not_multiply_other_closures():
    space = {"closure": ["cnn", "Mine.py"], "options": {"Scale": [1, 3], "shifts": [[1]]}}
    options = [settings.flat()["options"] for settings in trained(space)]
    assert options == [None, "Scale=1 shifts=(1,)", "Scale=3 shifts=(1,)"]
    _, only = trained(space, "train.options.Scale=3")
    assert only.module.options == {"Scale": 3.0}


def test_a_files_name_keeps_its_case(folder):
    (folder / "Mine.py").rename("Other.PY")
    assert trained({"closure": "Other.PY"})[0].closure == "Other.PY"


def test_a_search_draws_options_without_the_file(folder):
    search = {"algorithm": "random", "trials": 2}
    study = tiny(OWN | {"options": {"Scale": {"min": 1.0, "max": 3.0}}}, search=search)
    sent = read_study(study).plan.model_dump_json()
    (folder / "Mine.py").unlink()
    sampler = Sampler(Plan.model_validate_json(sent), [])
    draw = sampler.draw()
    assert 1 < draw.settings.module.options["Scale"] == draw.point["options.Scale"] < 3
    assert sampler.covers(draw)


def test_tune_configs_give_the_trials_of_the_study(folder):
    def specs(space):
        configs = (variant["config"] for _, variant in generate_variants({"config": space}))
        return [read_config(config, folder / "elsewhere").spec for config in configs]

    stages = [{"epochs": 1}, {"method": "disc-opt"}]
    study = tiny(OWN | {"options": {"Scale": [1, 3]}, "stages": stages})
    listed = [spec.trial_id for spec in read_study(study).plan.trials[1:]]
    assert [spec.trial_id for spec in specs(param_space(study))] == listed

    study = tiny([OWN | {"options": {"Scale": [1, 3]}}], search={"algorithm": "tpe", "trials": 2})
    space = param_space(study)
    assert space["options.Scale"].categories == [1, 3]
    flat = specs(space | {"options.Scale": 3})
    config = OWN | {"problem": TINY, "options": {"Scale": 3}}
    assert flat == [read_config(config, folder).spec]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("class Closure(", "line 1 is not Python"),
        ("\nimport absent", "line 2: the file raised ModuleNotFoundError"),
        ("\nClosure = 3", "line 2: there is no Flax module named Closure"),
        (LINEN.format("u[1:]"), r"line 2: Closure maps shape \(16,\) to float32 of shape \(15,\)"),
        (LINEN.format("u, u"), "line 2: Closure returns a tuple"),
        (LINEN.format("1j * u"), "line 2: .* to complex64"),
        (LINEN.format("a if u[0] else b"), r"line 10: .*TracerBool.*\[\]\.'\)\. Fix it\.$"),
        (LINEN.format("jnp.log(-u)"), r"line 10: .*\(nan\) encountered in log"),
        (LINEN.format("jnp.sqrt(a - 0.5) * u"), "line 2: .*gradient is not finite"),
        (LINEN.format("nn.Dropout(0.5, deterministic=False)(u)"), "line 10: .* remove dropout"),
        (LINEN.format("nn.BatchNorm(False)(u)"), "line 2: Closure keeps batch_stats"),
        (GOOD.replace("0.25", "1j").replace("b * ", ""), "line 2: .* complex64"),
        (NNX.format("nnx.Param(jnp.array(1j))"), "line 3: Closure has the complex64 parameter"),
        (NNX.format("nnx.Dropout(0.5, rngs=rngs)"), "line 3: .* remove dropout"),
        (NNX.format("nnx.BatchNorm(1, rngs=rngs)"), "line 3: Closure keeps state/extra/mean"),
        (NNX.format(None).replace("nnx.Param", ""), "line 3: Closure has no parameters"),
    ],
    ids=lambda text: text[-24:],
)
def test_a_module_that_cannot_serve_is_refused_at_its_line(folder, source, message):
    (folder / "Mine.py").write_text(source)
    with pytest.raises(InputError, match=f"closure: Mine.py, {message}"):
        trained({})


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (GOOD, "{scale: 2}", "unknown option 'scale'. Did you mean 'Scale'"),
        (GOOD, "{square: maybe}", "square must be a valid boolean"),
        (GOOD, "{shifts: [1, 2]}", "shifts must be a valid tuple"),
        (GOOD.replace(" = 1.0", ""), "{square: true}", "Scale has no default"),
    ],
    ids=["misspelt", "boolean", "list", "missing"],
)
def test_a_bad_option_is_refused_with_its_lines_in_both_files(folder, source, options, message):
    (folder / "Mine.py").write_text(source)
    text = f"name: a\nproblem: burgers\nspace:\n  <<: {OWN}\n  options: {options}"
    (folder / "study.yaml").write_text(text)
    with pytest.raises(InputError, match=rf"yaml, line 5: options.\w+: Mine.py, line 2: {message}"):
        read_study("study.yaml")


def test_only_a_closure_file_starts_jax_and_then_without_claiming_a_gpus_memory():
    program = f"""
import os, sys
from closure_study import study
study.plan("ks-closures")
assert "jax" not in sys.modules
import jax._src.xla_bridge as bridge
name, seen, start = "XLA_PYTHON_CLIENT_PREALLOCATE", [], bridge._init_backend
bridge._init_backend = lambda platform: seen.append(os.getenv(name)) or start(platform)
study.plan({tiny(OWN)})
assert set(seen) == {{"false"}} and name not in os.environ
"""
    environment = {key: value for key, value in os.environ.items() if "PREALLOCATE" not in key}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
