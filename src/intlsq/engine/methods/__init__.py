"""The methods. A new one is a file here, and a line in this list."""

from .branching import Branching
from .enumeration import Enumeration
from .exact_arithmetic import ExactArithmetic
from .exact_reduction import ExactReduction
from .growing_boxes import GrowingBoxes
from .heuristics import NeighbourhoodSearch, TabuSearch
from .idle_bounds import IdleBounds
from .lagrangian import Lagrangian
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
    Branching(),
    RealRelaxation(),
    NeighbourhoodSearch(),
    TabuSearch(),
)
# These keep rows and bounds on x, of which the others know nothing.
METHODS_FOR_ROWS: tuple[Method, ...] = (Branching(), Lagrangian())
