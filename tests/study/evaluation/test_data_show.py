import numpy as np
import pytest
from support.analysis import TINY_BURGERS

from closure_study import study
from closure_study.closures.problems.dataset import read_problem, read_split, write_dataset
from closure_study.closures.problems.problem import SPLITS


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return study.generate_data(TINY_BURGERS, storage=tmp_path_factory.mktemp("storage"))


def fields(figure):
    """By the first word of each panel's title, as (snapshot, cell)."""
    shown = [axes for axes in figure.axes if axes.images]
    return {axes.get_title("left").split(",")[0]: axes.images[0].get_array().T for axes in shown}


def as_imported(data, path, **changes):
    problem = read_problem(data)
    parts = [read_split(data, problem, split) for split in SPLITS]
    write_dataset(
        path, problem.model_copy(update={"recipe": None, "content": "0"} | changes), parts
    )
    return path


@pytest.mark.parametrize("stored", [True, False])
def test_the_three_solutions_are_of_the_chosen_trajectory(data, tmp_path, stored):
    source = data if stored else TINY_BURGERS
    shown = fields(study.show_data(source, split="train", trajectory=5, storage=tmp_path))
    expected = read_split(data, read_problem(data), "train").u[5]
    np.testing.assert_allclose(shown["filtered"], expected, atol=1e-6)
    np.testing.assert_allclose(shown["fine"].reshape(9, 16, 4).mean(axis=2), expected, atol=1e-6)
    np.testing.assert_allclose(shown["coarse"][0], expected[0], atol=1e-6)
    assert np.abs(shown["coarse"][-1] - expected[-1]).max() > 0.01


def test_an_imported_set_has_no_fine_solution(data, tmp_path, capsys):
    path = as_imported(data, tmp_path / "mine.parquet", derivatives_estimated=True)
    assert list(fields(study.show_data(path, tmp_path / "mine.png"))) == ["filtered", "coarse"]
    assert (tmp_path / "mine.png").read_bytes().startswith(b"\x89PNG")
    assert "derivatives are estimated" in capsys.readouterr().out


def test_code_in_a_data_file_is_not_run_unless_trusted(data, tmp_path):
    equation = read_problem(data).equation
    source = f"{equation.code.source}\nopen({str(tmp_path / 'ran')!r}, 'w').close()\n"
    own = equation.model_copy(update={"source": source})
    path = as_imported(data, tmp_path / "mine.parquet", equation=own)
    assert list(fields(study.show_data(path))) == ["filtered"]
    assert not (tmp_path / "ran").exists()
    assert "coarse" in fields(study.show_data(path, trust_code=True))
    assert (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trajectory": 4}, "Give 0 to 3"),
        ({"split": "tests"}, "Did you mean 'test'"),
        ({"out": "data.parquet"}, "PNG or PDF"),
        ({"overrides": ["cells=8"]}, "already made"),
    ],
)
def test_bad_requests_are_refused(data, options, message):
    with pytest.raises(study.InputError, match=message):
        study.show_data(data, **options)
