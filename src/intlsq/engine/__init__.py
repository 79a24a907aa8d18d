"""The engine's front door. The rest of the package uses these names and no others.

docs/how-it-works.md has the map. Each name loads on first use, so that a problem which a one-call
kernel answers does not wait for the import of the methods and of FLINT.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from ..kernels.compiler import now, paused
from ..kernels.one_call.answers import DECLINED, Answers
from . import one_call
from .model.capacity import MAX_ROWS_AND_UNKNOWNS, MAX_UNKNOWNS, most_candidates
from .model.constraints import Constraints
from .model.matrices import Model
from .model.numbers import Floats, Indices, Integers, product
from .model.rows import Rows
from .request import QuadraticRequest, Request
from .runtime.control import Control, Limits

if TYPE_CHECKING:
    from .answering import solve_one
    from .batches import solve_batch
    from .model.rank import require_rank
    from .model.rational import as_integers, long_product
    from .reducing import has_independent_columns, lll_in_order, reducing_transform

__all__ = [
    "DECLINED",
    "MAX_ROWS_AND_UNKNOWNS",
    "MAX_UNKNOWNS",
    "Answers",
    "Constraints",
    "Control",
    "Floats",
    "Indices",
    "Integers",
    "Limits",
    "Model",
    "QuadraticRequest",
    "Request",
    "Rows",
    "as_integers",
    "has_independent_columns",
    "lll_in_order",
    "long_product",
    "most_candidates",
    "now",
    "one_call",
    "product",
    "reducing_transform",
    "require_rank",
    "solve_batch",
    "solve_one",
]

_HOMES = {
    "as_integers": "model.rational",
    "has_independent_columns": "reducing",
    "lll_in_order": "reducing",
    "long_product": "model.rational",
    "reducing_transform": "reducing",
    "require_rank": "model.rank",
    "solve_batch": "batches",
    "solve_one": "answering",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with paused():
        globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]
