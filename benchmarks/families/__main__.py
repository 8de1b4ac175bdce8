"""Run the families, and print estimate / true error for the problems that do not warn."""

import argparse
import statistics
import sys
from collections import defaultdict

from benchmarks.families import FAMILIES
from benchmarks.families.trial import trial
from infla import InflaError

TUNING_SEED, PUBLISHED_SEED = 0, 2718  # safety factors are set on the first alone
MOST_OVERSHOOT = 30  # for a family's median, unless it is held to a tolerance


def row(name, verdicts):
    """Print a line of the table, and return the median."""
    quiet = [x.ratio for x in verdicts if not x.warned] or [float("nan")]
    figures = "".join(f"{f(quiet):9.3g}" for f in (min, statistics.median, max))
    print(f"{name:26}{len(verdicts):7}{sum(x.warned for x in verdicts):7}{figures}", flush=True)
    return statistics.median(quiet)


def holds(name, seed, by_kind, **options):
    kinds, count = FAMILIES[name]
    verdicts, good = defaultdict(list), True
    for index in range(count):
        kind = kinds[index % len(kinds)].__name__
        try:
            verdicts[kind].append(verdict := trial(kinds, seed, index, **options))
            fault = verdict.faults and f"{', '.join(verdict.faults)}, ratio {verdict.ratio:.2g}"
        except InflaError as error:
            fault = f"refused: {error}"
        if fault:
            good = False
            print(f"! {name} {index} ({kind}): {fault}", flush=True)
    for kind, own in verdicts.items() if by_kind else ():
        row(f"  {kind}", own)
    median = row(name, [x for own in verdicts.values() for x in own])
    return good and (median <= MOST_OVERSHOOT or name in ("tolerances", "time"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--seed", type=int, default=PUBLISHED_SEED)
    parser.add_argument("--kinds", action="store_true", help="add a line for each kind")
    parser.add_argument("--method", help="for the linear family")
    asked = parser.parse_args()
    options = {"method": asked.method} if asked.method else {}
    print(f"{'family':26}{'count':>7}{'warned':>7}{'least':>9}{'median':>9}{'most':>9}")
    results = [holds(name, asked.seed, asked.kinds, **options) for name in asked.families]
    sys.exit(not all(results))
