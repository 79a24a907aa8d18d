"""The only code that knows Numba and LLVM. Kernels import all that they use from here.

A kernel is a function marked `@kernel`, `@inner`, `@inline` or `@shared`, whose annotations give
its one signature. It may use arithmetic, `if`, `while`, `range`, `int`, `float`, `len`, other
kernels and the operations exported here, and it allocates nothing. Use `smaller`, `larger` and
`magnitude` for `min`, `max` and `abs`, which cost much more to compile.

- `layout`, `arrays`, `structures`, `arguments`: the data, in Python and in a kernel.
- `simd`, `shuffles`: operations on several numbers at once.
- `kernel`, `standard`, `shortcuts`, `cache`, `clock`, `notices`: how and when code is compiled.
"""

from . import arguments as _arguments  # noqa: F401  Tells Numba how to convert arguments.
from .arrays import carve, rows, width
from .clock import now, paused
from .kernel import Kernel, inline, inner, kernel, shared
from .layout import (
    Float32,
    Grid,
    Grid32,
    IntGrid,
    IntGrid32,
    IntVector,
    IntVector32,
    Size,
    Structure,
    Vector,
    Vector32,
    aligned_zeros,
)
from .notices import on_first_compilation
from .shuffles import (
    compact,
    compaction_table,
    count_bits,
    four_columns,
    lane_numbers,
    lane_of,
    lanes_below,
    least_lane,
    lowest_bit,
    total,
    totals,
    with_lane,
)
from .simd import (
    Doubles,
    Floats,
    doubles,
    floats,
    fused,
    larger,
    load,
    magnitude,
    muladd,
    nearest,
    pick,
    root,
    smaller,
    store,
    where_below,
    with_sign,
)
from .structures import footprint, overlay

__all__ = [
    "Doubles", "Float32", "Floats", "Grid", "Grid32", "IntGrid", "IntGrid32", "IntVector",
    "IntVector32", "Kernel", "Size", "Structure", "Vector", "Vector32", "aligned_zeros", "carve",
    "compact", "compaction_table", "count_bits", "doubles", "floats", "footprint", "four_columns",
    "fused", "inline", "inner", "kernel", "lane_numbers", "lane_of", "lanes_below", "larger",
    "least_lane", "load", "lowest_bit", "magnitude", "muladd", "nearest", "now",
    "on_first_compilation", "overlay", "paused", "pick", "root", "rows", "shared", "smaller",
    "store", "total", "totals", "where_below", "width", "with_lane", "with_sign",
]  # fmt: skip
