"""Users' text files, decoded however they were saved."""

import codecs
from pathlib import Path

from .errors import InputError

_MARKS = {  # UTF-32 comes first: its little-endian mark starts with UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LFS_POINTER = "version https://git-lfs.github.com/spec/"
_HEAD = 4096


def read_text(path: Path, limit: int = 2**20) -> str:
    """The text of a file of at most `limit` bytes, with `\\n` ending its lines."""
    content = read_head(path, limit + 1)
    if len(content) > limit:
        raise InputError(
            f"{path} is larger than {limit / 2**20:g} MB, the limit for this kind of file. "
            "Check that it is the file you meant, or split it."
        )
    text = _decode(content, path).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{path}, line {line}: a zero byte, so this is a binary or a damaged file. "
            "Save it as text."
        )
    return text.removesuffix("\x1a")  # The end-of-file mark of old Windows tools.


def read_head(path: Path, size: int = _HEAD) -> bytes:
    """Up to `size` first bytes of any file. A missing one, or a pointer to one, is refused."""
    try:
        with path.open("rb") as stream:
            content = stream.read(size)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    head = content[:_HEAD]
    if head.decode(_encoding(head), "ignore").lstrip("\ufeff").startswith(_LFS_POINTER):
        raise InputError(
            f"{path} is a Git LFS pointer, not the file itself. Fetch it with `git lfs pull`."
        )
    return content


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    head = content[:_HEAD]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _decode(content: bytes, path: Path) -> str:
    encoding = _encoding(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding == "utf-8" and not content.startswith(codecs.BOM_UTF8):
            # Code pages agree on ASCII, in which all keys and numbers are written.
            return content.decode("cp1252", "replace")
        line = content[: error.start].decode(encoding, "ignore").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: the file starts as {encoding.upper()} but does not go on so. "
            "It is truncated or damaged; save it again as UTF-8."
        ) from None
