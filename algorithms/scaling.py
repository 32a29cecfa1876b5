"""How `dopf solve` grows with the grid and with the number of areas, and how fast it starts.

    python algorithms/scaling.py [--cases case1354_pegase,...] [--areas 2,5,...]

Each run is a whole process, so the memory is its peak, imports and reading included.
"""

import argparse
import json
import os
import subprocess
import sys
import time

SIZES = (
    "case1354_pegase,case2869_pegase,case6515_rte,case9241_pegase,case10000_goc,"
    "case13659_pegase,case30000_goc,case78484_epigrids"
)


def run(*words):
    """What `dopf words...` prints, its seconds and its peak megabytes."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "pyomo_dopf", *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        printed = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    return printed, time.perf_counter() - started, usage.ru_maxrss / 1024


def row(case, *flags):
    printed, whole, megabytes = run("solve", f"pglib:{case}", "--json", *flags)
    result = json.loads(printed)
    print(
        f"{case:<20}{' '.join(flags):<16}{result['status']:>8}{result['objective'] or 0:>15.2f}"
        f"{result['details'].get('areas', '-'):>6}{result['iterations']:>5}"
        f"{result['seconds']:>8.2f}{whole:>9.2f}{megabytes:>7.0f}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", default=SIZES)
    parser.add_argument("--areas", default="2,5,10,20,64")
    parser.add_argument("--areas-case", default="case9241_pegase")
    args = parser.parse_args()
    for words in (["--help"], ["solve", "pglib:case118_ieee"]):
        print(f"dopf {' '.join(words)}: {min(run(*words)[1] for _ in range(3)):.2f} s, best of 3")
    print(
        f"{'case':<36}{'status':>8}{'cost':>15}{'areas':>6}{'its':>5}"
        f"{'solve s':>8}{'whole s':>9}{'MB':>7}"
    )
    for case in args.cases.split(","):
        row(case)
        row(case, "--method", "ptdf")
    for areas in args.areas.split(","):
        row(args.areas_case, "--areas", areas)


if __name__ == "__main__":
    main()
