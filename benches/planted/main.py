"""Measures grouping on bugs that were planted in small programs. See README.md."""

import argparse
import sys
from pathlib import Path

import making
import scoring
from manifest import HALVES, HERE, Failure


def main() -> None:
    common = argparse.ArgumentParser(add_help=False)
    common.add_argument("--out", type=Path, default=HERE.parents[1] / "target/planted")
    common.add_argument("--half", choices=HALVES, help="default: both")
    parser = argparse.ArgumentParser(prog="run", description=__doc__)
    steps = parser.add_subparsers(dest="step", required=True)
    make = steps.add_parser("make", parents=[common], help="build and crash programs")
    make.add_argument("programs", nargs="*", metavar="PROGRAM", help="default: all")
    score = steps.add_parser("score", parents=[common], help="group the reports")
    score.add_argument("binary", type=Path, help="the stackhasher to measure")
    score.add_argument("--details", action="store_true", help="list the mistakes")
    score.add_argument("--seed", type=int, default=1, help="of the reports' order")
    score.add_argument(
        "--no-system-libraries",
        action="store_true",
        help="give only the programs as symbols, without libc, libpython and the like",
    )
    args = parser.parse_args()
    out = args.out.resolve()
    try:
        if args.step == "make":
            making.make(out, args.half, args.programs)
        else:
            system = not args.no_system_libraries
            results = scoring.analyze(args.binary, out, args.half, args.seed, system)
            scoring.print_scores(results)
            if args.details:
                scoring.print_details(results)
    except Failure as failure:
        sys.exit(f"error: {failure}")


if __name__ == "__main__":
    main()
