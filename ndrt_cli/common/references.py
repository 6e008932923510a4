"""Let compiled code use a dataclass by reference, as Python does.

Numba passes a tuple of arrays by value, at seven words an array, which makes calls slow and doubles
the time to compile. Its own mutable structs count references, for which threads would contend. So
an entry takes a dataclass `flattened` to tuples, and hands its kernels a pointer to that. Arrays
keep what is written to them; plain numbers start from their Python values at each call.
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

State = TypeVar("State")


def flattened(value: Any) -> Any:
    parts = vars(value).values()
    return tuple(
        [flattened(part) if hasattr(part, "__dataclass_fields__") else part for part in parts]
    )


def referrer(kind: type[State]) -> Callable[[Any], State]:
    """A compiled function that views a flattened `kind` as one, for as long as its caller runs."""

    def refer(context: Any, flat: Any) -> Any:
        def point(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return cgutils.alloca_once_value(builder, arguments[0])

        return _Reference(kind, flat)(flat), point

    return intrinsic(refer)  # type: ignore[no-any-return]


class _Reference(types.Type):
    def __init__(self, kind: Any, flat: Any) -> None:
        self.flat = flat
        self.fields = {
            field.name: _Reference(field.type, part) if is_dataclass(field.type) else part
            for field, part in zip(fields(kind), flat, strict=True)
        }
        super().__init__(f"{kind.__name__}&")

    def address(self, builder: Any, pointer: Any, name: str) -> Any:
        return cgutils.gep_inbounds(builder, pointer, 0, list(self.fields).index(name))


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        layout = manager.lookup(reference.flat).get_value_type()
        super().__init__(manager, reference, layout.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.fields.get(name)


@lower_getattr_generic(_Reference)
def _get(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    address = reference.address(builder, pointer, name)
    return address if isinstance(reference.fields[name], _Reference) else builder.load(address)


@lower_setattr_generic(_Reference)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    reference, given = signature.args
    value = context.cast(builder, arguments[1], given, reference.fields[name])
    builder.store(value, reference.address(builder, arguments[0], name))
