"""What Linux can show of a Mac. No Mac takes part."""

import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from support.runner import cli, tiny, write_study
from support.suites import KERNEL, ROOT, assert_pass

pytestmark = pytest.mark.deploy

APPLES_COMPILER = "clang++ -stdlib=libc++"


def test_the_kernel_agrees_with_plain_jax_when_clang_builds_it(tmp_path):
    assert_pass(*KERNEL, CXX=APPLES_COMPILER, CLOSURE_STUDY_CACHE=tmp_path)
    assert b"clang version" in next(tmp_path.glob("*/*.so")).read_bytes()


def test_the_source_uses_no_name_that_pythons_library_lacks_on_a_mac():
    check = f"{Path(sys.executable).with_name('mypy')} --platform darwin --cache-dir ../mypy-mac"
    done = subprocess.run(["make", "types", f"MYPY={check}"], cwd=ROOT, capture_output=True)
    assert done.returncode == 0 and b"Success" in done.stdout, done.stdout + done.stderr


def test_a_study_runs_without_what_only_linux_has(tmp_path):
    programs, scratch = tmp_path / "bin", tmp_path / "var/folders/zz" / ("z" * 30) / "T"
    for folder in (programs, scratch):
        folder.mkdir(parents=True)
    (programs / "sysctl").write_text("#!/bin/sh\necho Apple M2\n")
    (programs / "sysctl").chmod(0o700)
    mac = {
        "PYTHONPATH": str(Path(__file__).with_name("mac")),
        "PATH": f"{programs}:/usr/bin:/bin",
        "TMPDIR": str(scratch),  # Too long a path for Ray's sockets.
        "CXX": APPLES_COMPILER,
        "CLOSURE_STUDY_CACHE": str(tmp_path / "cache"),
    }
    study = write_study(tmp_path, tiny({"method": "disc-opt", "n_t": 2, "epochs": 2}))
    done = cli("run", study, cwd=tmp_path, **mac)
    assert done.returncode == 0, done.stdout + done.stderr

    results = pl.read_parquet(tmp_path / "closure-studies/studies/tiny/results.parquet")
    assert results.select("status", "backend").rows() == 2 * [("finished", "native")]
    assert results["processor"].str.starts_with("Apple M2").all()
