import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_a_wheel_has_every_package():
    built = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    folders = {
        ".".join(["closure_study", *file.parent.relative_to(ROOT).parts])
        for top in built["package-dir"].values()
        for file in (ROOT / top).rglob("*.py")
    }
    assert folders == set(built["packages"])
