"""The suites. Each takes a `Run` and yields rows."""

from ..measure import Unavailable
from ..report import Row
from . import constrained, gnss, good_points, hard, mimo, miqp, parallel, resources

SUITES = {
    "gnss": gnss.real_epochs,
    "gnss-simulated": gnss.simulated_epochs,
    "cssrlib": gnss.cssrlib_drop_in,
    "ratio-test": gnss.ratio_threshold,
    "hard": hard.against_fpylll,
    "many-points": hard.many_points,
    "easy": miqp.large_and_easy,
    "bounded": miqp.bounded,
    "market-split": miqp.market_split,
    "apportionment": miqp.apportionment,
    "structured": miqp.structured,
    "large": good_points.generated,
    "applied": good_points.on_real_data,
    "exact-fit": good_points.exact_fits,
    "punctuality": good_points.punctuality,
    "constrained": constrained.applications_with_rows,
    "minlplib": constrained.minlplib,
    "qplib": constrained.qplib,
    "tracking": constrained.tracking_with_a_gap,
    "mimo": mimo.detection,
    "batch": parallel.batch,
    "threads": parallel.threads,
    "cluster": parallel.cluster,
    "start-up": resources.start_up,
    "memory": resources.search_memory,
    "growth": resources.growth,
}


def rows_of(name, run):
    try:
        yield from SUITES[name](run)
    except Unavailable as reason:
        yield Row(name, note=f"skipped, {reason}")
