"""Run the fuzzer. The exit code is 1 if any case was wrong or crashed."""

import argparse
import collections
import sys

import numpy as np

from .campaign import findings
from .cases import draw
from .trial import SECONDS, Verdict, results_of


def arguments():
    parser = argparse.ArgumentParser("python -m tests.fuzz", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the index to begin at")
    parser.add_argument("--seconds", type=float, default=SECONDS, help="the limit for each call")
    parser.add_argument("--show", type=int, metavar="INDEX", help="print and solve one case")
    return parser.parse_args()


def show(seed, index, seconds):
    case = draw(seed, index)
    with np.printoptions(floatmode="unique", linewidth=200):
        print(case, flush=True)
    print(*dict(findings(seed, range(index, index + 1), seconds))[index], flush=True)
    print(*results_of(case, seconds), sep="\n")


def count(seed, indices, seconds):
    counts = collections.Counter()
    for index, (verdict, reason) in findings(seed, indices, seconds):
        counts[verdict] += 1
        if verdict not in (Verdict.RIGHT, Verdict.REFUSED, Verdict.BEYOND_INT64):
            command = f"python -m tests.fuzz --seed {seed} --show {index}"
            tags = " ".join(draw(seed, index).tags)
            print(f"{command}  # {verdict}: {reason} [{tags}]", flush=True)
    for verdict in Verdict:
        print(f"{verdict:>20}: {counts[verdict]:7,} {counts[verdict] / len(indices):8.2%}")
    return counts


def main():
    given = arguments()
    if given.show is not None:
        return show(given.seed, given.show, given.seconds)
    counts = count(given.seed, range(given.first, given.first + given.count), given.seconds)
    return int(counts[Verdict.WRONG] + counts[Verdict.CRASHED] > 0)


if __name__ == "__main__":
    sys.exit(main())
