"""Ray Tune trainables: one for each strategy, and one that takes it from its config."""

from __future__ import annotations

import math
import os
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from ray import tune

from ..closures.architectures.kinds import same_closure
from ..closures.common.errors import InputError
from ..closures.data.cache import generated
from ..closures.models.model import Model
from ..closures.problems.dataset import check_unedited
from .config import read_config
from .settings import CHECKPOINT_SECONDS

if TYPE_CHECKING:  # A driver imports this module too, and needs no JAX.
    from .loop.training import Training

WORST_SCORE = {"vpt": -1.0, "correlation": -1.0, "rmse": 1e39}
"""Worse than any real score, as float32 ends at 3e38. Tune's schedulers mishandle NaN and inf."""


class ClosureTrainable(tune.Trainable):
    """Trains a closure by the strategy in `config["method"]`, a validation at a time.

    The config is flat: the settings of a study file, with `problem`, and optionally `seed` and
    `storage`. A bad setting fails the trial with an `InputError`.

    Each result has `epoch`, `loss`, `diverged`, and two scores on validation data that are always
    finite: `val_score` for the model selected so far, and `latest_score` for the latest weights.
    A checkpoint is a model folder, which `closures.Model.load` opens.

    Example:
        ```python
        space = {"problem": "ks", "method": "disc-opt", "epochs": 40, "n_t": tune.choice([4, 30])}
        grid = tune.Tuner(ClosureTrainable, param_space=space).fit()
        ```
    """

    method: ClassVar[str | None] = None

    def setup(self, config: dict[str, Any]) -> None:
        # The config is read at the first step: Tune reports an error here as a dead actor.
        self._opened: Training | None = None
        self._saved = time.monotonic()
        if self.trial_resources:  # XLA heeds only these, and only if they are set before it starts.
            cpus = self.trial_resources.required_resources.get("CPU", 1)
            os.environ.setdefault("PJRT_NPROC", str(max(1, int(cpus))))
            os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        """A reused actor keeps JAX, the compiled programs and the data that it has loaded."""
        self.setup(new_config)
        return True

    def step(self) -> dict[str, Any]:
        training = self._advance()
        state, diverged = training.state, training.divergence is not None
        scores = [math.nan, math.nan]
        if not diverged:
            scores = [training.selected().score, training.latest().score]
        worst = WORST_SCORE[training.spec.problem.metric]
        val_score, latest_score = (score if math.isfinite(score) else worst for score in scores)
        return {
            "epoch": state.epoch,
            "loss": state.losses[-1] if state.losses else math.nan,
            "val_score": val_score,
            "latest_score": latest_score,
            "at_ceiling": training.spec.problem.is_at_ceiling(val_score),
            "diverged": diverged,
            "train_seconds": sum(state.seconds),
            "done": training.has_ended,
            "should_checkpoint": time.monotonic() - self._saved > CHECKPOINT_SECONDS,
        }

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        """Weights that are not finite give way to the best before them, or else to the first."""
        from .loop.stage import initial_weights

        training = self._training()
        state, spec = training.state, training.spec
        selected = training.selected() if state.is_finite else state.best
        weights = selected.weights if selected else initial_weights(spec.settings, spec.seed)
        training.model(weights).save(checkpoint_dir)
        state.save(Path(checkpoint_dir))
        self._saved = time.monotonic()

    def load_checkpoint(self, checkpoint: Any) -> None:
        """Takes the weights and the optimiser's state. All settings are this trial's own."""
        from .loop.checkpoint import Checkpoint

        self._opened = None
        training, state = self._training(), Checkpoint.load(Path(checkpoint))
        if state is None:
            raise InputError(f"{checkpoint} has no whole checkpoint. Restore from an earlier one.")
        stored = Model.load(checkpoint, trust_code=True).card.network  # Its code is never run.
        if not same_closure(stored, training.spec.settings.network):
            raise InputError(
                f"the checkpoint has another closure than the config asks for: {stored!r:.200}. "
                "Keep the closure's settings fixed within a trial."
            )
        training.state = replace(state, best=None)
        if state.best:  # The new settings may score it otherwise.
            best = training.validate(state.best.epoch, state.best.weights)
            training.state.best = best if math.isfinite(best.score) else None
            state.validations[best.epoch] = best.score

    def _advance(self) -> Training:
        """Trains up to the next pause."""
        self._check_device()
        training = self._training()
        training.advance(*self._next_pause(training))
        return training

    def _check_device(self) -> None:
        if self.trial_resources and self.trial_resources.required_resources.get("GPU"):
            import jax

            if jax.default_backend() == "cpu":
                raise InputError(
                    "a GPU is reserved for this trial, but JAX sees none and would train on the "
                    'CPU. On every GPU node, run `pip install "jax[cuda13]"` and check that '
                    "JAX_PLATFORMS is unset. Or reserve none, with `resources: {gpus: 0}`."
                )

    def _training(self) -> Training:
        """What the next step trains."""
        if self._opened is None:
            # Tune runs each trial in a folder of its own, where the user's paths do not start.
            folder = Path(os.environ.get("TUNE_ORIG_WORKING_DIR", ".")).absolute()
            config = read_config(self.config, folder, self.method)

            from ..closures.data.generate import with_statistics
            from .loop.training import Training

            if config.data:
                check_unedited(config.data)
            data = config.data or generated(config.spec.problem, config.storage)
            problem = with_statistics(config.spec.problem, data)
            training = Training(config.spec.model_copy(update={"problem": problem}), data)
            if module := config.spec.settings.module:
                module.check_start(training.split("train").u)
            self._opened = training
        return self._opened

    def _next_pause(self, training: Training) -> tuple[float, float]:
        """The epoch at which the next step ends, and the seconds after which it ends anyway."""
        return training.next_validation, math.inf


class DerivativeTrainable(ClosureTrainable):
    """Derivative fitting: the model's right-hand side should match the data's time derivative."""

    method = "derivative"


class DiscOptTrainable(ClosureTrainable):
    """Discretise-then-optimise: back-propagation through `n_t` snapshots of fixed solver steps."""

    method = "disc-opt"


class OptDiscTrainable(ClosureTrainable):
    """Optimise-then-discretise: an adaptive solve of `n_t` snapshots, and its adjoint ODE."""

    method = "opt-disc"
