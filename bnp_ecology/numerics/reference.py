"""Passes a named tuple between kernels as one pointer.

Numba copies every word of a tuple of arrays into each call, which took half of the sampler's time.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class Reference(types.Type):
    def __init__(self, fields: Any) -> None:
        self.fields = fields
        super().__init__(f"Reference({fields.name})")


@register_model(Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.fields).get_value_type().as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.fields[kind.fields.fields.index(name)]


@lower_getattr_generic(Reference)
def _load_field(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.fields.fields.index(name)))


@intrinsic
def reference(typing: Any, fields: Any) -> Any:
    """Reads like the tuple. It lives on the caller's stack, so it may be passed down but never returned."""
    return Reference(fields)(fields), lambda context, builder, _, values: cgutils.alloca_once_value(
        builder, values[0]
    )
