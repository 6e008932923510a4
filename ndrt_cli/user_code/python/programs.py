"""A user's function, named as `mine.py:solve` or `package.module:solve`.

Its source is read once, with that of the modules beside it that it imports. That copy is hashed,
travels to workers and runs, so an edit during a run changes nothing.
"""

import ast
import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ndrt_cli.common.errors import InputError, unknown
from ndrt_cli.user_code.python.imports import (
    Importer,
    SourceFile,
    describe_exception,
    is_in_a_library,
)

_MADE_UP = "ndrt_user_"  # before a file's name; stored hashes depend on where this sorts
_OURS = ("ndrt_cli", "numpy", "scipy")  # already running here, and recorded by their versions


@dataclass(frozen=True)
class Program:
    """The source of a user's function, with that of the modules beside it that it imports."""

    name: str  # as the user gave it
    folder: Path  # from which its modules are imported
    module: str
    sources: dict[str, SourceFile]  # by the name of their module

    @classmethod
    def find(cls, name: str, folder: Path) -> "Program":
        """Read the source and run none of it. A relative path starts from `folder`."""
        place, _, function = name.rpartition(":")
        if not place or not all(part.isidentifier() for part in function.split(".")):
            raise InputError(f"{name!r} must name a function after a colon, as in mine.py:solve")
        if place.endswith(".py"):
            path = folder / Path(place).expanduser()
            if not path.is_file():
                raise InputError(f"{name}: there is no file {path}")
            module = _MADE_UP + "".join(c if c.isalnum() else "_" for c in path.stem)
            return cls(name, path.resolve().parent, module, _gather({module: path}, path.parent))
        if not all(part.isidentifier() for part in place.split(".")):
            raise InputError(f"{name}: {place!r} is neither a .py file nor the name of a module")
        top = place.partition(".")[0]
        root = folder
        if not (is_local := bool(_files_of(place, folder))):
            if not (spec := find_spec(top)):
                raise InputError(f"{name}: no module {top!r} is installed, or lies in {folder}")
            root = Path(next(iter(spec.submodule_search_locations or [spec.origin or ""]))).parent
        files = (
            {} if top in sys.modules and not is_local and top in _OURS else _files_of(place, root)
        )
        sources = _gather(files, root, within=None if is_local else top)
        return cls(name, root.resolve(), place, sources)

    @cached_property
    def sha256(self) -> str:
        texts = (source.text for _, source in sorted(self.sources.items()))
        return hashlib.sha256(b"\0".join(texts)).hexdigest()

    @cached_property
    def file_sha256(self) -> dict[str, str]:
        """A hash of each source file, by its path from the function's folder."""
        hashes = {}
        for module, source in self.sources.items():
            path = Path(source.path)
            depth = module.count(".") + 1
            if path.name == "__init__.py":
                depth += 1
            hashes["/".join(path.parts[-depth:])] = hashlib.sha256(source.text).hexdigest()
        return dict(sorted(hashes.items()))

    def load(self, importer: Importer) -> Callable[..., Any]:
        """Run the source among this importer's modules, and return the function."""
        name = self._importable_name(importer.search_path)
        sources = dict(self.sources)
        if name != self.module:
            sources[name] = sources.pop(self.module)
        # An installed package is imported as ever, unless this machine has another version of it.
        if not all(map(_is_installed_here, sources.values())):
            importer.add(sources)
        try:
            with importer.installed():
                module: Any = import_module(name)
        except (Exception, SystemExit) as error:
            raise InputError(f"{self.name} fails on import: {describe_exception(error)}") from error
        wanted = self.name.rpartition(":")[2]
        function = reduce(lambda owner, part: getattr(owner, part, None), wanted.split("."), module)
        if not callable(function):
            known = [key for key, value in vars(module).items() if inspect.isfunction(value)]
            raise InputError(f"{self.name}: {unknown('function', wanted, known)}")
        return function

    def _importable_name(self, search_path: list[str]) -> str:
        """A file's own name, by which the processes that it starts can import it too.

        If that name is no identifier, or leads to another module, it gets a made-up one.
        """
        if not self.module.startswith(_MADE_UP):
            return self.module
        path = Path(self.sources[self.module].path)
        name = path.stem
        if not name.isidentifier() or name in (*sys.stdlib_module_names, *_OURS, "__main__"):
            return self.module
        spec = PathFinder.find_spec(name, search_path)
        if spec and spec.origin and Path(spec.origin).resolve() != path:
            return self.module
        return name


def _is_installed_here(source: SourceFile) -> bool:
    path = Path(source.path)
    if not is_in_a_library(source.path):
        return False
    return source.text == (path.read_bytes() if path.is_file() else b"")


def _files_of(module: str, root: Path) -> dict[str, Path]:
    """The module's file and those of its packages, as far as they lie under `root`."""
    found = {}
    parts = module.split(".")
    for depth in range(1, len(parts) + 1):
        base = root.joinpath(*parts[:depth])
        for path in (base.with_name(f"{base.name}.py"), base / "__init__.py"):
            if path.is_file():
                found[".".join(parts[:depth])] = path
    for name in list(found):  # a folder is a package also without __init__.py
        for depth in range(1, name.count(".") + 1):
            found.setdefault(".".join(parts[:depth]), root.joinpath(*parts[:depth], "__init__.py"))
    return found


def _gather(files: dict[str, Path], root: Path, within: str | None = None) -> dict[str, SourceFile]:
    sources: dict[str, SourceFile] = {}
    while files:
        module, path = files.popitem()
        text = path.read_bytes() if path.exists() else b""
        sources[module] = SourceFile(str(path.resolve()), text)
        package = module if path.name == "__init__.py" else module.rpartition(".")[0]
        for name in _imports(text, path, package):
            top = name.partition(".")[0]
            if within in (None, top) and top and top not in (*sys.stdlib_module_names, *_OURS):
                files |= {m: p for m, p in _files_of(name, root).items() if m not in sources}
    return sources


def _imports(text: bytes, path: Path, package: str) -> Iterator[str]:
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not valid Python: {error}") from error
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package.rsplit(".", node.level - 1)[0] if node.level else ""
            yield from (".".join(filter(None, (base, node.module, a.name))) for a in node.names)
