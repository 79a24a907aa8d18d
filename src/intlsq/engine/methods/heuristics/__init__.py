"""Methods that find good points and prove nothing. They keep the bounds and the equalities."""

from .neighbourhood_search import NeighbourhoodSearch
from .tabu_search import TabuSearch

__all__ = ["NeighbourhoodSearch", "TabuSearch"]
