import codecs

import pytest

from closure_study.closures.common.errors import InputError
from closure_study.closures.common.text import read_text

TEXT = "name: étude €\nseeds: 3\n"
POINTER = "version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, line_end):
    (tmp_path / "file").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "file") == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (POINTER.encode(), "git lfs pull"),
        (POINTER.encode("utf-16"), "git lfs pull"),
        (TEXT.encode("utf-16")[:-1], "line 2.*truncated"),
        (codecs.BOM_UTF8 + TEXT.encode("cp1252"), "line 1.*UTF-8"),
        (TEXT.encode() + bytes(64), "line 3.*binary"),
        (b"a" * 201, "larger than"),
    ],
)
def test_what_is_not_text_is_named(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "file", limit=200)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="absent: No such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="directory"):
        read_text(tmp_path)
