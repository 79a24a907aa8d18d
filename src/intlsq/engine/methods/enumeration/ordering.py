"""The order of the levels of a box tree."""

from __future__ import annotations

import numpy as np

from ....kernels.enumeration.penalties import order_levels
from ...model.linalg import padded_rows
from ...model.numbers import Floats, Imprecise, Indices
from ...model.penalties import Penalties


def level_order(G: Floats, b: Floats, penalties: Penalties, by_target: bool) -> Indices:
    """Return the unknowns from the lowest level to the highest, the dearest to get wrong on top.

    `by_target` gives Breen and Chang's order, which looks at b, and otherwise that of V-BLAST.
    """
    try:
        inverse = np.linalg.inv(G + np.diag(penalties.curvature))
    except np.linalg.LinAlgError:
        raise Imprecise from None
    centre = inverse @ (b + 0.5 * penalties.slope + penalties.curvature * penalties.anchor)
    order = np.zeros(len(b), np.int64)
    order_levels(padded_rows(inverse), penalties.packed(), padded_rows(centre), order, by_target)
    return order
