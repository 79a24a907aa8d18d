"""Enumeration: search a tree of integers, depth first, within a shrinking radius.

`method` is the entry. `search` runs the trees that `strategy` chooses among those that `planner`
proposes; `builder` and `construction` make them, and `driver` and `jobs` hand them to the kernels.
"""

from .method import Enumeration

__all__ = ["Enumeration"]
