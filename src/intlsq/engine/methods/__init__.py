"""The methods. A new one is a file here, and a line in this list."""

from .enumeration import Enumeration
from .exact_arithmetic import ExactArithmetic
from .exact_reduction import ExactReduction
from .growing_boxes import GrowingBoxes
from .heuristics import NeighbourhoodSearch, TabuSearch
from .idle_bounds import IdleBounds
from .layers import Layers
from .lenstra import Lenstra
from .protocol import Method
from .real_relaxation import RealRelaxation
from .single_total import SingleTotal

# Of methods that expect the same cost, the earlier goes first.
METHODS: tuple[Method, ...] = (
    SingleTotal(),
    GrowingBoxes(),
    IdleBounds(),
    Enumeration(),
    ExactReduction(),
    ExactArithmetic(),
    Lenstra(),
    Layers(),
    RealRelaxation(),
    NeighbourhoodSearch(),
    TabuSearch(),
)
