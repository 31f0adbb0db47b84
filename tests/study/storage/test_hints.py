"""A printed command can be pasted into a shell, and then acts on the same storage."""

import re
import subprocess

import pytest
from support.runner import cli
from support.storage import copy_of_kept

from closure_study import study
from closure_study.study import InputError


@pytest.fixture
def folder(tmp_path):
    return copy_of_kept(tmp_path / "Ann's $HOME; (old) *")


def as_the_shell_reads(text):
    hint = re.search(r"closure-study ([^`\n]*)", text)[1]
    words = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {hint}"], text=True)
    return words.splitlines()


def test_refusals_name_the_storage(folder, tmp_path):
    def hint_of(call, *arguments, **options):
        with pytest.raises(InputError) as refusal:
            call(*arguments, storage=folder.storage, **options)
        *words, flag, storage = as_the_shell_reads(str(refusal.value))
        assert (flag, storage) == ("--storage", str(folder.storage))
        return " ".join(words)

    out = tmp_path / "model"
    other = {"name": "kept", "problem": "ks", "space": {"method": "derivative"}}
    assert hint_of(study.plan, other) == "delete kept"
    assert hint_of(study.pull, "kept", out, trial="zz") == "status kept --json"
    assert hint_of(study.pull, "kept", out, method="opt-disc") == "status kept"
    (folder.path / "registry.json").unlink()
    assert hint_of(study.load_model, "models:/kept@best") == "pull kept --out DIR"
    (folder.path / "results.parquet").unlink()
    assert hint_of(study.pull, "kept", out) == "resume kept"


def test_the_hint_of_pull_names_the_folder_that_it_wrote(folder, tmp_path):
    shown = cli("pull", "kept", "--out=-my model", f"--storage={folder.storage}", cwd=tmp_path)
    assert as_the_shell_reads(shown.stdout)[:2] == ["predict", str(tmp_path / "-my model")]


def test_an_empty_storage_suggests_a_run_on_itself(tmp_path):
    shown = cli("status", "--storage", tmp_path / "a b", cwd=tmp_path).stdout
    assert as_the_shell_reads(shown) == ["run", "quickstart", "--storage", str(tmp_path / "a b")]
