"""Import a user's modules so that no other code sees them, and they see no namesake.

Python has one table of modules and one search path for a whole process. An `Importer` keeps its
own, and puts them in place only while the user's code runs.
"""

import sys
import sysconfig
import threading
import traceback
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.abc import SourceLoader
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder
from importlib.util import spec_from_loader
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from ndrt_cli.common.escaping import for_terminal

_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[2]),
)
_one_thread_at_a_time = threading.RLock()


class SourceFile(NamedTuple):
    path: str
    text: bytes


class Importer(SourceLoader):
    """The modules of the functions from one folder. It runs the copies that it has been given."""

    def __init__(self, folder: Path | None, callers_path: list[str]) -> None:
        """`callers_path` is `sys.path` as it is while no importer is installed."""
        self._sources: dict[str, SourceFile] = {}
        self._modules: dict[str, ModuleType] = {}
        self._callers_packages = _users_packages_on(callers_path)
        self.search_path = _search_path_for(folder, callers_path)

    def add(self, sources: Mapping[str, SourceFile]) -> None:
        """Take copies of source files, by the names of their modules."""
        self._sources |= sources

    @contextmanager
    def installed(self) -> Iterator[None]:
        """Put this importer's modules and path in place, and afterwards restore the caller's."""
        with _one_thread_at_a_time:
            outer = [each for each in sys.meta_path if isinstance(each, Importer)]
            hidden = self._callers_packages.union(*(each._packages() for each in [self, *outer]))
            callers_modules = _take_out(hidden)
            callers_finders = sys.meta_path.copy()
            callers_path = sys.path.copy()
            sys.modules.update(self._modules)
            sys.path[:] = self.search_path
            sys.meta_path[:] = [self, *(each for each in sys.meta_path if each not in outer)]
            present = set(sys.modules)
            try:
                yield
            finally:
                added = [each for each in sys.meta_path if each not in (self, *callers_finders)]
                sys.meta_path[:] = callers_finders + added  # a library may have brought its own
                self.search_path = sys.path.copy()  # to which the user's code may have added
                sys.path[:] = callers_path
                self._adopt(sys.modules.keys() - present)
                for name in self._modules:
                    sys.modules.pop(name, None)
                sys.modules.update(callers_modules)

    def _packages(self) -> set[str]:
        return set(map(_package_of, [*self._sources, *self._modules]))

    def _adopt(self, names: set[str]) -> None:
        """Keep those of the newly imported modules that are the user's own."""
        by_package: dict[str, dict[str, ModuleType]] = defaultdict(dict)
        for name in names:
            by_package[_package_of(name)][name] = sys.modules[name]
        ours = self._packages()
        for package, modules in by_package.items():
            # A compiled module can be loaded only once, and its package may rely on that.
            in_python = {name: each for name, each in modules.items() if not _is_compiled(each)}
            is_users = package in modules and _is_users(modules[package])
            if package in ours or (is_users and len(in_python) == len(modules)):
                self._modules |= in_python

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self._sources:
            return None
        spec = spec_from_loader(name, self)
        on_disk = PathFinder.find_spec(name, path)
        if spec and spec.submodule_search_locations and on_disk:
            spec.submodule_search_locations += on_disk.submodule_search_locations or []
        return spec

    def get_filename(self, name: str) -> str:
        return self._sources[name].path

    def get_data(self, path: str) -> bytes:
        for source in self._sources.values():
            if source.path == path:
                return source.text
        return Path(path).read_bytes() if Path(path).is_file() else b""


def is_in_a_library(file: str) -> bool:
    """Whether a file belongs to Python, to an installed package or to ndrt."""
    return file.startswith(_LIBRARIES) or bool(
        {"site-packages", "dist-packages"}.intersection(Path(file).parts)
    )


def describe_exception(error: BaseException) -> str:
    """An exception's kind and message, and the last line of the user's own files that it passed."""
    place = ""
    for frame in traceback.extract_tb(error.__traceback__):
        file = Path(frame.filename)
        if file.is_absolute() and not is_in_a_library(frame.filename):
            place = f" ({file.name}, line {frame.lineno})"
    return for_terminal(f"{type(error).__name__}: {error}")[:450] + place


def _search_path_for(folder: Path | None, callers_path: list[str]) -> list[str]:
    """The caller's path with this folder, through which child processes find the user's modules.

    The folder comes after the libraries, so that no stray file replaces one. The current folder
    comes last, since it may hold another solver's modules.
    """
    if folder is None:
        return callers_path.copy()
    current = [entry for entry in callers_path if entry in ("", str(Path.cwd()))]
    others = [entry for entry in callers_path if entry not in current]
    return [*others, str(folder), *current]


def _users_packages_on(path: list[str]) -> set[str]:
    """The caller's own packages that are loaded, and that can be imported afresh from this path."""
    modules = dict(sys.modules)
    packages = {name for name in modules if "." not in name and _is_users(modules[name])}
    compiled = {_package_of(name) for name, module in modules.items() if _is_compiled(module)}
    candidates = packages - compiled - {"__main__", "sitecustomize"}
    return {name for name in candidates if PathFinder.find_spec(name, path)}


def _take_out(packages: Iterable[str]) -> dict[str, ModuleType]:
    """Remove these packages from the process's table of modules, and return what was there."""
    loaded = sys.modules.keys() & packages
    if not loaded:
        return {}
    names = [name for name in list(sys.modules) if _package_of(name) in loaded]
    return {name: sys.modules.pop(name) for name in names if not _is_compiled(sys.modules[name])}


def _package_of(module: str) -> str:
    return module.partition(".")[0]


def _is_users(module: ModuleType) -> bool:
    attributes = getattr(module, "__dict__", {})  # and not `getattr`, which wakes a lazy module
    file = attributes.get("__file__")
    places = [file] if file else list(attributes.get("__path__", ()))
    return bool(places) and not any(map(is_in_a_library, places))


def _is_compiled(module: ModuleType) -> bool:
    return str(getattr(module, "__dict__", {}).get("__file__")).endswith(tuple(EXTENSION_SUFFIXES))
