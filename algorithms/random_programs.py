"""Every driver and step on random block LPs and convex QPs in mixed units.

    python algorithms/random_programs.py [--models 2000] [--first 0] [--drivers dopf.lazy,...]

Each row, column and objective is scaled by 1e-4 to 1e5. The reference is HiGHS or Clarabel on the
unscaled twin. The exit status is 1 if any verdict or cost is wrong. A `--variant` writes the same
models another way, or draws chains of periods: see tests/block_programs.py.
"""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.block_programs import DRIVERS, VARIANTS, VARIANTS_OF_OPTIMAL, VERDICTS, trial


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--drivers", default=",".join(DRIVERS))
    parser.add_argument("--far", type=float, help="a number to write for missing bounds")
    parser.add_argument("--variant", choices=[*VARIANTS, *VARIANTS_OF_OPTIMAL, "chain"])
    args = parser.parse_args()
    print(
        f"{'driver':<14}{''.join(f'{v:>14}' for v in VERDICTS)}{'decided':>9}{'wrong':>7}{'s':>7}"
    )
    wrong = 0
    for driver in args.drivers.split(","):
        drawn, decided, flaws, started = Counter(), Counter(), 0, time.perf_counter()
        for seed in range(args.first, args.first + args.models):
            verdict, ending, flaw = trial(seed, driver, args.far, args.variant)
            drawn[verdict] += 1
            decided[verdict] += ending in VERDICTS
            flaws += bool(flaw)
            if flaw or ending not in VERDICTS:
                print(f"  {driver}, seed {seed}, {verdict}: {flaw or ending}", file=sys.stderr)
        counts = "".join(f"{f'{decided[v]} of {drawn[v]}':>14}" for v in VERDICTS)
        share, seconds = decided.total() / args.models, time.perf_counter() - started
        print(f"{driver:<14}{counts}{share:>9.2%}{flaws:>7}{seconds:>7.0f}", flush=True)
        wrong += flaws
    if wrong:
        sys.exit(1)


if __name__ == "__main__":
    main()
