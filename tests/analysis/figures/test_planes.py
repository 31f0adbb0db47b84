import io

import numpy as np
import polars as pl
import pytest
from PIL import Image, ImageSequence

from closure_study.analysis.figures.planes import Animation, several_times, side_by_side

LENGTHS = (3.0, 2.0)


@pytest.fixture(scope="module")
def table():
    """A spot at the bottom that moves along x. The model blows up at its last step."""
    u = np.full((2, 4, 6, 4), -1, np.float32)
    u[:, range(4), range(4), 0] = 1
    u[1, -1] = np.nan
    columns = {"label": np.repeat(["truth", "$model"], 4), "t": np.tile(np.arange(4) / 2, 2)}
    return pl.DataFrame(columns | {"u": u.reshape(8, 6, 4), "correlation": np.arange(8) / 10})


def test_rows_are_models_and_columns_are_times_with_x_across(table):
    axes = np.reshape(side_by_side(table, LENGTHS, "vorticity").axes[:8], (2, 4))
    assert [panel.get_title() for panel in axes[0]] == ["t = 0", "t = 0.5", "t = 1", "t = 1.5"]
    assert [panel.texts[0].get_text() for panel in axes[1]] == ["0.40", "0.50", "0.60", "blew up"]
    (image,) = axes[1, 2].images
    assert np.argwhere(image.get_array() == 1).tolist() == [[0, 2]] and image.origin == "lower"
    assert image.get_extent() == pytest.approx([0, 1, 0, 2 / 3])
    assert {panel.images[0].get_clim() for panel in axes.flat} == {(-1, 1)}


def test_the_times_are_evenly_spaced_up_to_the_last():
    steps = several_times(pl.DataFrame({"step": range(0, 31, 2)}))["step"]
    assert steps.to_list() == [6, 12, 18, 24, 30]
    assert several_times(pl.DataFrame({"step": range(9)}))["step"].to_list() == [2, 4, 6, 8]


def test_the_animation_has_a_frame_for_each_time(table):
    moving = Image.open(io.BytesIO(Animation("spot", "", table, LENGTHS).webp))
    frames = [np.asarray(each.convert("RGB"), int) for each in ImageSequence.Iterator(moving)]
    spots = [np.argwhere(each[..., 0] - each[..., 2] > 60) for each in frames]
    x = [spot[spot[:, 1] < moving.width / 2, 1].mean() for spot in spots]
    assert len(frames) == 4 and (np.diff(x) > moving.width / 24).all()
