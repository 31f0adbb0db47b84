"""The presets: study files that come with the package."""

from pathlib import Path

from ..closures.common.errors import unknown

_FOLDER = Path(__file__).parent / "presets"


def preset_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def preset_path(name: str) -> Path:
    if name.lower() not in preset_names():
        raise unknown("preset", name, preset_names())
    return _FOLDER / f"{name.lower()}.yaml"


def preset_text(name: str) -> str:
    return preset_path(name).read_text(encoding="utf-8")


def preset_summary(name: str) -> str:
    """The comment on the preset's first line."""
    return preset_text(name).partition("\n")[0].lstrip("# ")
