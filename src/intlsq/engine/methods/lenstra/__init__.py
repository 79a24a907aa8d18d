"""Lenstra's algorithm, for few unknowns within bounds that no single tree suits.

The points of the box up to some rss form a convex body. An ellipsoid is fitted around it, and the
lattice is reduced for that ellipsoid. Then its points are few enough to list, or they lie on a few
hyperplanes, each of which is treated alike, or they are so many that a lower rss will do.
"""

from .method import Lenstra

__all__ = ["Lenstra"]
