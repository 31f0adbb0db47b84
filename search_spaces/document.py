"""A study file's YAML as plain values, with the line of each."""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from ..closures.common.errors import InputError

DEPTH_LIMIT = 16
VALUE_LIMIT = 200_000

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TEXT_KEYS = {"name", "data", "equation", "start_from"}
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WHOLE = re.compile(r"[-+]?[0-9]{1,30}(_[0-9]{3}){0,9}")
_REAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?")


@dataclass
class Document:
    source: str
    content: Any = None
    lines: dict[str, int] = field(default_factory=dict)
    """By dotted path, such as `space.0.n_t`."""
    overridden: set[str] = field(default_factory=set)

    def place(self, *paths: str) -> str:
        """Where the first of `paths` that the user wrote is, or else what holds the first."""
        parts = paths[0].lower().split(".")
        holders = [".".join(parts[:end]) for end in range(len(parts) - 1, 0, -1)]
        for path in [*map(str.lower, paths), *holders]:
            if path in self.overridden:
                return f"--set {path}"
            if path in self.lines:
                return f"{self.source}, line {self.lines[path]}"
        return self.source


def parse_yaml(text: str, source: str, key: str = "") -> Document:
    """Numbers are read as YAML 1.2 reads them: `1e-3` is one, and `010` is ten.

    `key` names the entry that the text is the value of, if it is not a whole file.
    """
    lines = text.replace("\xa0", " ").split("\n")
    text = "\n".join(line.rstrip() for line in lines)
    reader = _Reader(Document(source))
    try:
        _check_depth(text, reader)
        root = yaml.compose(text, _Loader)
    except yaml.MarkedYAMLError as error:
        number = min(error.problem_mark.line, len(lines) - 1) if error.problem_mark else 0
        tabbed = re.match(r" *\t", lines[number])
        remedy = "Indent with spaces, not tabs" if tabbed else "Check indentation and brackets"
        problem = " ".join(filter(None, [error.context, error.problem]))
        raise InputError(
            f"{source}, line {number + 1}: this is not valid YAML ({problem}). {remedy}."
        ) from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError(f"{source} holds control characters. Save it as plain text.") from None
    reader.document.content = None if root is None else reader.value(root, (key,) if key else ())
    return reader.document


def _check_depth(text: str, reader: "_Reader") -> None:
    """Before the tree is built, which recurses."""
    depth = 0
    for event in yaml.parse(text, _Loader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        reader.count(event, depth)
    reader.values = 0


@dataclass
class _Reader:
    document: Document
    values: int = 0

    def count(self, node: Any, depth: int) -> None:
        self.values += 1
        if depth > DEPTH_LIMIT:
            raise self.error(node, f"it nests deeper than {DEPTH_LIMIT} levels. Flatten it.")
        if self.values > VALUE_LIMIT:
            raise self.error(
                node, f"it holds over {VALUE_LIMIT:,} values, counting aliases. List fewer."
            )

    def error(self, node: Any, message: str) -> InputError:
        return InputError(f"{self.document.source}, line {node.start_mark.line + 1}: {message}")

    def value(self, node: yaml.Node, path: tuple[str, ...]) -> Any:
        self.count(node, len(path))
        self.document.lines.setdefault(".".join(path).lower(), node.start_mark.line + 1)
        if not re.fullmatch(r"tag:yaml.org,2002:[a-z]+", node.tag):
            raise self.error(node, f"the tag {node.tag!r:.60} means nothing here. Remove it.")
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, path)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, (*path, str(n))) for n, item in enumerate(node.value)]
        assert isinstance(node, yaml.ScalarNode)
        text, value = node.value.strip(), _scalar(node.value.strip())
        is_text = _TEXT_KEYS.intersection(part.lower() for part in path[-2:])
        return text if is_text and (node.style or value is not None) else value

    def mapping(self, node: yaml.MappingNode, path: tuple[str, ...]) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self.error(key_node, "a key must be a word. Check the brackets.")
            # Coefficients and options are names in a user's code, where case matters.
            keeps_case = path == ("problem",) or path[-1:] == ("options",)
            key = key_node.value.strip() if keeps_case else key_node.value.strip().lower()
            if key == "<<":
                merged = self.merged(value_node, (*path, key)) | merged
                continue
            if key in own:
                raise self.error(key_node, f"the key {key!r:.60} appears twice. Keep one.")
            self.document.lines[".".join((*path, key)).lower()] = key_node.start_mark.line + 1
            own[key] = self.value(value_node, (*path, key))
        return merged | own

    def merged(self, node: yaml.Node, path: tuple[str, ...]) -> dict[str, Any]:
        found = self.value(node, path)
        parts = found if isinstance(found, list) else [found]
        if not all(isinstance(part, dict) for part in parts):
            raise self.error(node, "`<<` merges mappings. Give it an alias of one.")
        return {key: value for part in reversed(parts) for key, value in part.items()}


def _scalar(text: str) -> object:
    word = text.lower().replace("\N{MINUS SIGN}", "-")
    if _WHOLE.fullmatch(word):
        return int(word)
    return float(word) if _REAL.fullmatch(word) else _WORDS.get(word, text)
