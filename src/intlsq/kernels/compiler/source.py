"""A kernel before it is compiled: a Python function, and the signature that it declares."""

from __future__ import annotations

import functools
import typing
from types import FunctionType, NoneType
from typing import TYPE_CHECKING, Any

from numba import types

from .arrays import array_type
from .layout import ArrayKind, Structure
from .simd import SimdType
from .structures import StructureType

if TYPE_CHECKING:
    from numba.core.typing import Signature

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, NoneType: types.none}


def _numba_type(annotation: Any) -> types.Type:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    match getattr(annotation, "__metadata__", None):
        case [ArrayKind() as kind]:
            return array_type(kind)
        case [SimdType() as kind]:
            return kind
    if isinstance(annotation, type) and issubclass(annotation, Structure):
        return StructureType(annotation)
    raise TypeError(f"a kernel cannot take or return a {annotation}")


class Source:
    """A function to compile. `inline` says that its code goes into each of its callers."""

    def __init__(self, function: FunctionType, *, inline: bool) -> None:
        self.function = function
        self.inline = inline

    @functools.cached_property
    def signature(self) -> Signature:
        """The one signature that the annotations give."""
        hints = typing.get_type_hints(self.function, include_extras=True)
        *arguments, result = map(_numba_type, hints.values())
        return result(*arguments)
