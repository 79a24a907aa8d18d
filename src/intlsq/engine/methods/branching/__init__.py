"""Branch and bound on convex relaxations, for any linear constraints."""

from .method import Branching

__all__ = ["Branching"]
