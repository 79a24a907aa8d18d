"""How large a problem, and how long a list of points, the engine takes."""

from ...errors import InputError

# A dense Gram matrix of so many unknowns takes 800 MB.
MAX_UNKNOWNS = 10_000
# With linear constraints, a few dense square matrices of this size are held.
MAX_ROWS_AND_UNKNOWNS = 5000
MAX_CANDIDATE_BYTES = 2**29


def most_candidates(n: int) -> int:
    """Return how many points of n unknowns fit in the memory allowed for candidates."""
    return MAX_CANDIDATE_BYTES // (8 * (n + 3))


def too_many(n: int) -> InputError:
    """Return the error for a radius that holds more points than may be kept."""
    return InputError(
        f"max_rss holds more than {most_candidates(n):,} points, which is all that fit in the "
        f"{MAX_CANDIDATE_BYTES >> 20} MiB allowed for candidates; lower max_rss or give p"
    )
