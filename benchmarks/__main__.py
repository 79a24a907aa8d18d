"""The command line of the benchmarks."""

import argparse
import os
import sys

ONE_BLAS_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


def parse(suites):
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Measure intlsq beside its peers, and print a Markdown table.",
        epilog="The exit code is 1 if an answer was wrong, and 0 if only a floor was missed.",
    )
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(suites))
    parser.add_argument("--quick", action="store_true", help="small sizes, so floors do not count")
    parser.add_argument("--seed", type=int, default=0, help="draw other problems")
    parser.add_argument("--chart", metavar="FILE", help="draw the speed-ups, as .svg or .png")
    options = parser.parse_args()
    if unknown := [name for name in options.suites if name not in suites]:
        parser.error(f"there is no suite {unknown[0]!r}; choose from {', '.join(suites)}")
    if options.seed < 0:
        parser.error("--seed must not be negative")
    return options


def main():
    # BLAS reads these as NumPy loads, so the imports must follow.
    os.environ.update(ONE_BLAS_THREAD)
    from intlsq.kernels import warm_up

    from . import report
    from .measure import Run
    from .suites import SUITES, rows_of

    options = parse(SUITES)
    if options.chart:
        from . import chart  # Fail now, not ten minutes on, if Matplotlib is missing.
    run = Run(options.seed, options.quick)
    warm_up()
    print(report.heading(run), flush=True)
    rows = []
    for name in options.suites or SUITES:
        for row in rows_of(name, run):
            print(report.line(row, judged=not run.quick), flush=True)
            rows.append(row)
    if options.chart:
        chart.draw(rows, options.chart)
    return int(any(row.agree is False for row in rows))


if __name__ == "__main__":
    sys.exit(main())
