"""A user's Python file and the files beside it that it imports, as text that can run anywhere."""

import ast
import builtins
import sys
import tokenize
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any, Self

from .errors import InputError
from .files import digest
from .limits import check_limits

_NEVER_TRUE = {"__name__ == '__main__'", "TYPE_CHECKING", "typing.TYPE_CHECKING"}
_X64 = "_x64"


@dataclass(frozen=True)
class UserCode:
    """Store `source` and `imports`, and count both in an identity. Only `run` executes them.

    >>> code = UserCode.read(Path("kawahara.py"), "equation")
    >>> with code.reporting("spectral"):
    ...     linear, nonlinear = code.run().spectral(grid, 1.0, 0.05)
    """

    file: str
    """Its name in messages."""
    source: str
    imports: Mapping[str, str] = field(default_factory=dict)
    """The text of each imported file, by its path from the first file's folder."""

    @classmethod
    def read(cls, path: Path, kind: str) -> Self:
        """Finds the imported files as `python FILE` would, but from the import statements alone.

        `kind` says in messages what the file holds, such as "equation".
        """
        source, folder = _read(path, kind), path.resolve().parent
        imports: dict[str, str] = {}
        todo = [(path.name, source)]
        for importer, text in todo:
            for file in _imported_files(importer, text, lambda file: (folder / file).is_file()):
                # A file that imports its own name means the installed package of that name.
                if file not in imports and file != importer:
                    size = sum(len(text) for _, text in todo)
                    imports[file] = _read(folder / file, "imported", size)
                    todo.append((file, imports[file]))
        return cls(path.name, source, dict(sorted(imports.items())))

    def __hash__(self) -> int:
        return hash((self.file, self.source, frozenset(self.imports.items())))

    def definitions(self, name: str) -> list[tuple[str, ast.stmt]]:
        """The statements that set or change a global name, each with its file, in their order.

        `from ... import` is followed into the imported files.
        """
        return list(self._definitions(name, self.file, self.source, ()))

    def place(self, name: str) -> str:
        """Where a global name is last set, for a message."""
        places = [f"{file}, line {node.lineno}" for file, node in self.definitions(name)]
        return places[-1] if places else self.file

    def _definitions(
        self, name: str, file: str, text: str, visited: tuple[str, ...]
    ) -> Iterator[tuple[str, ast.stmt]]:
        for node in _parse(file, text).body:
            if isinstance(node, ast.ImportFrom):
                module = _module_path(file, node.module, node.level)
                found = _file_of(module, self.imports.__contains__)
                if found and found not in visited:
                    for alias in node.names:
                        if (alias.asname or alias.name) in (name, "*"):
                            there = name if alias.name == "*" else alias.name
                            text, path = self.imports[found], (*visited, found)
                            yield from self._definitions(there, found, text, path)
                    continue
            if any(_sets(part, name) for part in _walk(node, into_definitions=False)):
                yield file, node

    def run(self) -> ModuleType:
        """The file as a module, run once for each of JAX's precisions. The user must trust it.

        JAX remembers the precision in which it first met an array, so each needs its own constants.
        """
        import jax

        package = self._package + _X64 * jax.config.values["jax_enable_x64"]
        _install(package, self)
        # Under a `jit`, the module's constants would be tracers, and outlive it.
        with self.reporting(), jax.core.eval_context():
            return import_module(f"{package}.__main__")

    @contextmanager
    def reporting(self, function: str = "", remedy: str = "Fix it.") -> Iterator[None]:
        """Turns an exception into an InputError at the user's last line, or else at `function`."""
        try:
            yield
        except (Exception, SystemExit) as error:
            place = self.place(function)
            for frame, line in traceback.walk_tb(error.__traceback__):
                file, module = frame.f_code.co_filename, frame.f_globals.get("__name__", "")
                # A dataclass's generated methods belong to the module, but to no file.
                if module.startswith(self._package) and file in (self.file, *self.imports):
                    place = f"{file}, line {line}"
            if isinstance(error, ImportError | FileNotFoundError) or "'__file__'" in str(error):
                remedy = (
                    f"{self.file} runs without its folder: it can use installed packages, and "
                    "the .py files beside it that an import statement names, but no other file."
                )
            first, _, more = str(error).partition("\n")  # JAX goes on for a page.
            cause = f"{type(error).__name__}({first!r})" if more else repr(error)
            cause = cause.replace(f"{self._package}{_X64}.", "").replace(f"{self._package}.", "")
            raise InputError(
                f"{place}: {function or 'the file'} raised {cause}. {remedy}"
            ) from error

    @cached_property
    def _package(self) -> str:
        """Named after the text, so that two studies' modules never meet in one process."""
        return f"_user_code_{digest([self.file, self.source, dict(self.imports)])}"


class _Importer:
    """Serves the files to Python's import system, as the modules of a private package."""

    def __init__(self, package: str, code: UserCode) -> None:
        self.package, self.code = package, code
        self.files = {**code.imports, "__main__.py": code.source}
        self.names = {file.partition("/")[0].removesuffix(".py") for file in code.imports}

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, *parts = name.split(".")
        if package != self.package:
            return None
        module = PurePosixPath(*parts)
        file = _file_of(module, self.files.__contains__)
        is_package = any(module in PurePosixPath(file).parents for file in self.files)
        loader: Any = self
        spec = ModuleSpec(name, loader, origin=file, is_package=is_package)
        return spec if file or is_package else None

    def create_module(self, spec: ModuleSpec) -> None:
        """None asks for an ordinary module."""

    def exec_module(self, module: ModuleType) -> None:
        if file := module.__spec__ and module.__spec__.origin:
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
            shown = self.code.file if file == "__main__.py" else file
            exec(compile(self.files[file], shown, "exec"), vars(module))

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        first = name.partition(".")[0]
        if level or first not in self.names:
            return __import__(name, globals, locals, fromlist, level)
        module = __import__(f"{self.package}.{name}", fromlist=fromlist)
        return module if fromlist else sys.modules[f"{self.package}.{first}"]


@cache
def _install(package: str, code: UserCode) -> None:
    sys.meta_path.insert(0, _Importer(package, code))


def _read(path: Path, kind: str, already_read: int = 0) -> str:
    try:
        check_limits({"code": already_read + path.stat().st_size})
        # As Python reads it, so that a byte-order mark or CRLF does not change its identity.
        with tokenize.open(path) as stream:
            return stream.read()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the {kind} file's path.") from None
    except (SyntaxError, UnicodeDecodeError):
        raise InputError(f"{path}: Python cannot decode this file. Save it as UTF-8.") from None


@cache
def _parse(file: str, text: str) -> ast.Module:
    if "\0" in text:
        raise InputError(f"{file} holds zero bytes, so Python cannot read it. Save it as UTF-8.")
    try:
        return ast.parse(text, file)
    except SyntaxError as error:
        raise InputError(
            f"{file}, line {error.lineno} is not Python: {error.msg}. Fix it."
        ) from None


def _walk(root: ast.AST, into_definitions: bool) -> Iterator[ast.AST]:
    """As `ast.walk`, less what never runs in an imported module."""
    todo = [root]
    for node in todo:
        yield node
        if isinstance(node, ast.If) and ast.unparse(node.test) in _NEVER_TRUE:
            todo += node.orelse
        elif into_definitions or not isinstance(node, ast.FunctionDef | ast.ClassDef):
            todo += ast.iter_child_nodes(node)


def _sets(node: ast.AST, name: str) -> bool:
    match node:
        case ast.ImportFrom():
            return any((alias.asname or alias.name) == name for alias in node.names)
        case (
            ast.FunctionDef(name=found)
            | ast.ClassDef(name=found)
            | ast.Name(id=found, ctx=ast.Store())
            | ast.Attribute(value=ast.Name(id=found), attr="update" | "setdefault" | "pop")
        ):
            return found == name
        case ast.Subscript(ctx=ast.Store() | ast.Del()):
            return ast.unparse(node).startswith(f"{name}[")
    return False


def _imported_files(importer: str, text: str, exists: Callable[[str], bool]) -> Iterator[str]:
    for node in _walk(_parse(importer, text), into_definitions=True):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = PurePosixPath()
            if isinstance(node, ast.ImportFrom):
                start = _module_path(importer, node.module, node.level)
            for alias in node.names:
                module = start.joinpath(*alias.name.split("."))
                files = (_file_of(each, exists) for each in (module, *module.parents))
                yield from filter(None, files)


def _module_path(importer: str, module: str | None, level: int) -> PurePosixPath:
    folder = PurePosixPath(*importer.split("/")[:-level] if level else ())
    return folder.joinpath(*(module or "").split("."))


def _file_of(module: PurePosixPath, exists: Callable[[str], bool]) -> str | None:
    files = (f"{module}/__init__.py", f"{module}.py") if module.parts else ()
    return next(filter(exists, files), None)
