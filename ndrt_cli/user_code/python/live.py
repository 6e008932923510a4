"""A function that is given as an object, as from a notebook, and has no file to be read from."""

import dis
import hashlib
import io
import pickle
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from types import CodeType, FunctionType, ModuleType
from typing import Any

from ndrt_cli.common.errors import InputError
from ndrt_cli.user_code.python.imports import Importer, is_in_a_library
from ndrt_cli.user_code.python.pickling import Cached, pickled

LIVE = "python:"  # the start of such a function's name in a config


@dataclass(frozen=True)
class LiveFunction:
    """The function as it is now, with the variables and the other functions that it uses."""

    name: str
    sha256: str
    pickled: bytes

    folder = None  # it has no files

    @classmethod
    def of(cls, name: str, function: Callable[..., Any]) -> "LiveFunction":
        try:
            fingerprint = _Fingerprint(function)
            return cls(name, fingerprint.sha256, pickled(function, fingerprint.own_modules))
        except (pickle.PicklingError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"{name} cannot be sent to a worker: {error}") from error

    @property
    def file_sha256(self) -> dict[str, str]:
        return {}

    def load(self, importer: Importer) -> Callable[..., Any]:
        """Unpickle the function. Any modules of the user's that this imports go to the importer."""
        try:
            with importer.installed():
                return pickle.loads(self.pickled)  # type: ignore[no-any-return]
        except Exception as error:
            raise InputError(f"{self.name} fails on import: {error}") from error


class _Fingerprint(pickle.Pickler):
    """A hash of what a function computes. Unlike its pickle, it leaves out where it was typed.

    It misses some edits, such as that of a base class. A sweep finds those by replaying trials.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        stream = io.BytesIO()
        super().__init__(stream, protocol=5)
        self.fast = True  # no memo, so that equal values give equal bytes
        self.own_modules: set[ModuleType] = set()
        self._seen: dict[int, int] = {}
        self.dump(function)
        self.sha256 = hashlib.sha256(stream.getvalue()).hexdigest()

    def persistent_id(self, value: Any) -> Any:
        """What stands for a value in the hash, or None if its pickle will do."""
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if _is_compiled(value):
            return [value.py_func]
        if isinstance(value, Cached) and value.__module__ == "__main__":
            return [value.__wrapped__]
        if isinstance(value, ContextVar):  # as behind np.errstate, and it has no pickle
            return [value.name]
        if not isinstance(value, FunctionType | type | ModuleType):
            return None
        name = value.__name__ if isinstance(value, ModuleType) else value.__module__
        if self._is_library(name):
            return [name, getattr(value, "__qualname__", "")]
        if id(value) in self._seen:
            return [self._seen[id(value)]]
        self._seen[id(value)] = len(self._seen)
        if isinstance(value, FunctionType):
            used = {name: value.__globals__.get(name) for name in _global_names(value.__code__)}
            closure = [cell.cell_contents for cell in value.__closure__ or ()]
            return [value.__code__, value.__defaults__, value.__kwdefaults__, closure, used]
        members = {name: getattr(each, "__func__", each) for name, each in vars(value).items()}
        return [{name: each for name, each in members.items() if _is_content(name, each)}]

    def _is_library(self, name: str | None) -> bool:
        """Whether a module is installed. The user's own are noted on the way."""
        module = sys.modules.get(name or "")
        if module is None or name == "__main__":
            return False
        file = getattr(module, "__file__", None)
        if file is None or is_in_a_library(file):
            return True
        self.own_modules.add(module)
        return False


def _is_compiled(value: Any) -> bool:
    return type(value).__module__.startswith("numba") and hasattr(value, "py_func")


def _is_content(name: str, member: Any) -> bool:
    """Of a class or a module: its functions and its own constants."""
    is_plain = not name.startswith("_") and not hasattr(member, "__get__")
    return isinstance(member, FunctionType) or is_plain


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
