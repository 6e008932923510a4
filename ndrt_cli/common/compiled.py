"""Numba as a good tenant: compile once, say so, and keep the result wherever it can be kept."""

import hashlib
import logging
import os
import pickle
import shutil
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock, Timeout
from numba.core import event
from numba.core.types.misc import unliteral

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they need no reference counts, for which threads would contend.
# Sums may be reordered, which vectorises them; every bound on rounding holds in any order.
_OPTIONS: Any = {"_nrt": False, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_SHARED = ("common/compiled.py", "common/references.py", "solvers/plan.py", "solvers/search/*.py")
_PATIENCE = 3.0  # seconds: longer than it takes another process to load the cache
_COMPILING = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    options = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**options)(function)
    for_types = dispatcher.get_call_template  # Numba would compile again for each literal argument
    dispatcher.get_call_template = lambda types, names: for_types([*map(unliteral, types)], names)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """A kernel with one caller. A real call would compile all below it once more."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


class Entry:
    """A kernel that Python calls, without the GIL. Its arguments must keep their types."""

    def __init__(self, function: Callable[..., None], what: str) -> None:
        self._function, self._what = function, what
        self._compiled: Any = None

    @property
    def is_ready(self) -> bool:
        return self._compiled is not None

    def prepare(self, *arguments: Any) -> None:
        """Get the machine code for such arguments, from the cache if it is there."""
        with _COMPILING:
            if self._compiled is None:
                self._compiled = self._compile(tuple(map(numba.typeof, arguments)))

    def __call__(self, *arguments: Any) -> None:
        self.prepare(*arguments)
        self._compiled(*arguments)

    def _compile(self, signature: tuple[Any, ...]) -> Any:
        dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(self._function)
        folder = _cache_folder(Path(self._function.__code__.co_filename).parent)
        with ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings(action="ignore"))
            if folder:
                with suppress(OSError):  # of processes that start together, one compiles
                    stack.callback(_locked(folder / "lock", self._what).release)
                _cache_in(folder, dispatcher)
            stack.enter_context(event.install_listener("numba:compile", _Notice(self._what)))
            try:
                return dispatcher.compile(signature)
            except (OSError, EOFError, pickle.UnpicklingError):  # a full disk or a damaged cache
                shutil.rmtree(folder or "", ignore_errors=True)
                return numba.njit(nogil=True, **_OPTIONS)(self._function).compile(signature)


class _Notice(event.Listener):
    def __init__(self, what: str) -> None:
        self._what = what

    def on_start(self, event: Any) -> None:
        if self._what:
            message = "Compiling %s. This happens once, and takes up to half a minute."
            logging.getLogger("ndrt").warning(message, self._what)
        self._what = ""

    def on_end(self, event: Any) -> None:
        """There is nothing to add."""


def _locked(path: Path, what: str) -> Any:
    lock = FileLock(path)
    try:
        lock.acquire(timeout=_PATIENCE)
    except Timeout:
        logging.getLogger("ndrt").warning("Waiting while another process compiles %s.", what)
        lock.acquire()
    return lock


def _cache_in(folder: Path, dispatcher: Any) -> None:
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        config.CACHE_DIR = before


def _cache_folder(sources: Path) -> Path | None:
    """Named after all the sources, since Numba notices a change only in the entry's own file."""
    package = Path(__file__).parent.parent
    files = sorted({*sources.glob("*.py"), *(path for p in _SHARED for path in package.glob(p))})
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:16]
    name = f"ndrt-{sources.name}-{digest}-{numba.__version__}-{sys.implementation.cache_tag}"
    installed = sources / "__pycache__" / name
    for home in _homes(installed.parent):
        with suppress(OSError):
            (folder := home / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if home != installed.parent and installed.is_dir() and not any(folder.iterdir()):
                for path in installed.glob("*/*"):  # Numba reads no cache that it cannot write
                    (folder / path.parent.name).mkdir(exist_ok=True)
                    shutil.copyfile(path, folder / path.parent.name / path.name)
            return folder
    return None


def _homes(beside_sources: Path) -> Iterator[Path]:
    if told := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(told)
    yield beside_sources
    with suppress(RuntimeError):  # there may be no home
        user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        yield Path(user or Path.home() / ".cache", "ndrt")
    with suppress(OSError, AttributeError):  # a cache is code, so nobody else may write there
        (private := Path(tempfile.gettempdir(), f"ndrt-{os.getuid()}")).mkdir(0o700, exist_ok=True)
        if private.lstat().st_uid == os.getuid() and not private.lstat().st_mode & 0o077:
            yield private
