import subprocess
import sys

import pytest

from closure_study.closures import InputError
from closure_study.closures.common.user_code import UserCode

FILES = {
    "main.py": """
from __future__ import annotations
from dataclasses import dataclass
import tools, terms.forcing, loose.part as part
from terms import ramp as slope
from constants import *

@dataclass
class Options:
    scale: int = SCALE

def value():
    import late
    return [tools.A, terms.forcing.B, part.C, slope.D, Options().scale, late.E]

if __name__ == "__main__":
    import plots
    print(value())
""",
    "tools.py": "import circle\nA = circle.first()",
    "circle.py": "import tools\ndef first(): return 1",
    "terms/__init__.py": "BASE = 2",
    "terms/forcing.py": "from . import BASE as B",
    "terms/ramp.py": "from .deep.inner import D",
    "terms/deep/inner.py": "from ..forcing import B\nimport tools\nD = 2 * B * tools.A",
    "loose/part.py": "C = 3",
    "constants.py": "SCALE = 5",
    "late.py": "E = 6",
    "plots.py": "",
    "terms/unused.py": "this is not Python!",
}


def read(path):
    return UserCode.read(path, "equation")


def written(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / "main.py"


def test_imports_give_what_python_gives_once_the_files_are_gone(tmp_path):
    main = written(tmp_path / "here", FILES)
    expected = subprocess.check_output([sys.executable, main], text=True).strip()
    code = read(main)
    main.parent.rename(tmp_path / "gone")
    assert set(FILES) - set(code.imports) == {"main.py", "plots.py", "terms/unused.py"}
    assert str(code.run().value()) == expected == "[1, 2, 3, 4, 5, 6]"


def test_files_of_one_name_never_meet(tmp_path):
    main = "def value():\n    import json\n    return json.VALUE"
    codes = [
        read(written(tmp_path / name, {"main.py": main, "json.py": f"VALUE = {name!r}"}))
        for name in "ab"
    ]
    assert [code.run().value() for code in 2 * codes] == ["a", "b", "a", "b"]
    assert not hasattr(__import__("json"), "VALUE")


def test_a_file_named_as_a_package_can_import_that_package(tmp_path):
    (tmp_path / "numpy.py").write_text("import numpy\nPI = numpy.pi")
    code = read(tmp_path / "numpy.py")
    assert (code.imports, round(code.run().PI, 2)) == ({}, 3.14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\ndef f(:", r"terms/a.py, line 2 is not Python"),
        ("\n\n1 / 0", r"terms/a.py, line 3: the file raised ZeroDivisionError"),
        ("import json\ndef f():\n  json.loads('{')", r"terms/a.py, line 3: f raised JSONDecode"),
        ("import terms.b", r"terms/a.py, line 1: .*No module named 'terms.b'"),
        ("open('table.csv')", r"terms/a.py, line 1: .*main.py runs without its folder"),
        ("#" * 2**24, r"code: this asks for 16,777,2\d\d bytes, over the limit"),
    ],
    ids=lambda value: value[:16],
)
def test_an_error_gives_the_users_file_and_line(tmp_path, text, message):
    main = written(tmp_path, {"main.py": "from terms.a import *", "terms/a.py": text})
    with pytest.raises(InputError, match=message):
        code = read(main)
        module = code.run()
        with code.reporting("f"):
            module.f()
