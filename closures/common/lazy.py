"""A package's public names, imported on first use so that the command line starts quickly."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_names(
    package: str, public: list[str], homes: dict[str, list[str]]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """`__getattr__` and `__dir__` for `package`. `homes` lists each module's names."""

    def find(name: str) -> Any:
        for home, names in homes.items():
            if name in names:
                return getattr(import_module(home, package), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find, lambda: public
