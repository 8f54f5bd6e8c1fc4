"""What the benchmarks have in common: named cases, and sides that take turns.

A machine's speed drifts, so a comparison is made of short rounds in which every side runs once.
"""
import argparse
import statistics
import sys
import time
import traceback


def parser_for(description, cases):
    def case(name):
        if name not in cases:
            raise argparse.ArgumentTypeError(f"the cases are {', '.join(cases)}")
        return name

    parser = argparse.ArgumentParser(description=description,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", type=case, default=list(cases), metavar="CASE",
                        help=f"{', '.join(cases)}; all by default")
    return parser


def run_cases(names, run):
    """A case that fails does not cost the figures of those after it."""
    failed = []
    for name in names:
        print(f"\n{name}")
        try:
            print(f"({timed(run, name):.0f} s)")
        except Exception:
            traceback.print_exc()
            failed.append(name)
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


def timed(action, *arguments):
    began = time.monotonic()
    action(*arguments)
    return time.monotonic() - began


def take_turns(sides, measure, rounds):
    """For each side, what measure(side) gave in each round. Each round starts one side later."""
    sides = list(sides)
    results = {side: [] for side in sides}
    for number in range(rounds):
        first = number % len(sides)
        for side in sides[first:] + sides[:first]:
            results[side].append(measure(side))
    return results


def ratio(results, baseline):
    """The median of the rounds' ratios, and their range."""
    ratios = [ours / theirs for ours, theirs in zip(results, baseline)]
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f}-{max(ratios):.2f})"


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|")
