"""Lets kernels hand a named tuple to each other as one pointer.

numba spreads a tuple over the arguments of a call, and each array in it over seven more. A `Model` would take about
200, which makes calls slow, and slow to compile. This uses numba's low-level extension API and llvmlite's
typed pointers, which a release may change. So pyproject.toml has an upper bound on numba, which pins llvmlite.
"""

from collections.abc import Callable
from typing import Any, cast

from ...common import as_found
from .jit import IS_INTERPRETED

with as_found():
    from numba import types
    from numba.core import cgutils
    from numba.core.typing.templates import AttributeTemplate
    from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class _Reference(types.Type):
    """Its fields read as the tuple's do. A field that is a named tuple is a reference again."""

    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"Reference({record})")


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.record).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        field = reference.record[reference.record.fields.index(name)]
        return _Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(_Reference)
def _load_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    # Nothing writes to the tuple. Told so, the compiler need not read its fields anew in every turn of a loop.
    for argument in builder.function.args:
        if str(getattr(argument.type, "pointee", "")) == str(pointer.type.pointee):
            argument.add_attribute("noalias")
    index = reference.record.fields.index(name)
    field = cgutils.gep_inbounds(builder, pointer, 0, index)
    return field if isinstance(reference.record[index], types.BaseNamedTuple) else builder.load(field)


@intrinsic
def _reference_to(_: Any, record: Any) -> Any:
    def on_the_stack(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(record)(record), on_the_stack


def _itself(record: Any) -> Any:
    return record


# For an entry to call on its arguments: the reference lasts until that kernel returns.
by_reference = cast(Callable[[Any], Any], _itself if IS_INTERPRETED else _reference_to)
