"""Our cost beside Egret's stored one, on the tiny unit commitments of Egret's tests.

    python algorithms/egret_instances.py EGRET_CHECKOUT/egret/models/tests/uc_test_instances

Each runs as in those tests: one with a network under `slack_type="TRANSMISSION_LIMITS"`. With
`--zones 2` those with two buses are solved zone by zone. The exit status is 1 if a cost differs by
more than the gap.
"""

import argparse
import json
import re
import sys
import time
import warnings
from pathlib import Path

import pyomo_dopf as dopf
from pyomo_dopf.egret import SolveError, solve_unit_commitment


def instances(folder):
    """Each instance that has a stored result, in Egret's order."""
    found = [path for path in folder.glob("tiny_*.json") if results_of(path).exists()]
    return sorted(found, key=lambda p: ("_tc" in p.stem, int(re.sub(r"\D", "", p.stem) or 0)))


def results_of(path):
    return path.with_name(f"{path.stem}_results.json")


def solve(path, mip_gap, zones):
    data = json.loads(path.read_text())
    solved = solve_unit_commitment(
        data,
        mipgap=mip_gap,
        solver_tee=False,
        slack_type="TRANSMISSION_LIMITS" if "_tc" in path.stem else "BUS_BALANCE",
        zones=zones if zones and len(data["elements"]["bus"]) >= zones else None,
    )
    return solved.data["system"]["total_cost"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--mip-gap", type=float, default=1e-6)
    parser.add_argument("--zones", type=int)
    parser.add_argument("--only", help="a regular expression for the names")
    given = parser.parse_args()
    paths = [path for path in instances(given.folder) if re.search(given.only or "", path.stem)]
    if not paths:
        parser.error(f"{given.folder} has no such tiny_*.json with its results")
    warnings.simplefilter("ignore", UserWarning)
    print("| Instance | Ours, $ | Egret's, $ | Difference | Seconds |\n|---|---|---|---|---|")
    matched = 0
    for path in paths:
        theirs = json.loads(results_of(path).read_text())["system"]["total_cost"]
        started = time.perf_counter()
        try:
            ours = solve(path, given.mip_gap, given.zones)
        except (dopf.InputError, SolveError) as error:
            print(f"| {path.stem} | {error} | {theirs:,.2f} | | |", flush=True)
            continue
        share, seconds = (ours - theirs) / abs(theirs), time.perf_counter() - started
        matched += abs(share) <= max(given.mip_gap, 1e-7)
        row = f"{path.stem} | {ours:,.2f} | {theirs:,.2f} | {share:.1e} | {seconds:.1f}"
        print(f"| {row} |", flush=True)
    print(f"\n{matched} of {len(paths)} are within the gap of {given.mip_gap:g}")
    return int(matched < len(paths))


if __name__ == "__main__":
    sys.exit(main())
