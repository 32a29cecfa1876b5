"""This checkout's speed beside a release's, in the same run.

    python algorithms/against_release.py [--release 37c29b7] [--sets kron,...] [--repeats 3]

The release comes from git history. Two processes, one for each version, solve each case in turn,
so that both meet the same noise. A case counts with its least `seconds` over the repeats.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from component_study import pglib_cases
from kron_published import TABLE

ROOT = Path(__file__).parents[1]
NODAL = ["14_ieee", "30_ieee", "57_ieee", "118_ieee", "162_ieee_dtc", "300_ieee"]
KRON = [f"pglib:{name}" for name in TABLE]
POWERMODELS = {"susceptance": "powermodels"}
SETS = {
    "kron": ("kron-admm", KRON, POWERMODELS),
    "kron-step": ("kron-admm", KRON, POWERMODELS | {"step": "admm"}),
    "kron-ptdf": ("ptdf", KRON, POWERMODELS),
    "kron-btheta": ("btheta", KRON, POWERMODELS),
    "kron-angle": ("angle-admm", KRON, POWERMODELS),
    "8387": ("kron-admm", ["pglib:case8387_pegase"], {}),
    "8387-ptdf": ("ptdf", ["pglib:case8387_pegase"], {}),
    "component": ("component-admm", pglib_cases(), {}),
    "nodal": ("nodal-sdp", [f"pglib:case{name}" for name in NODAL], {}),
}
WORKER = """
import functools, gc, json, sys, warnings
import pyomo_dopf as dopf
warnings.simplefilter("ignore")
read = functools.lru_cache(1)(dopf.read)
for line in sys.stdin:
    case, method, options = json.loads(line)
    result, net = None, read(case)
    gc.collect()
    result = dopf.solve(net, method, **options)
    print(json.dumps([result.seconds, result.solved, result.iterations]), flush=True)
"""


def worker(folder):
    environment = os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(
        [sys.executable, "-c", WORKER], cwd=folder, env=environment, text=True, **pipes
    )


@contextmanager
def released_worker(release):
    """A worker on a commit from git history."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", release, "pyomo_dopf"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with worker(folder) as process:
            yield process


def ask(process, *job):
    print(json.dumps(job), file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def row(name, workers, repeats):
    method, cases, options = SETS[name]
    totals = [[0, 0, 0], [0, 0, 0]]
    for process in workers:  # Imports and compilation come before any clock.
        ask(process, "pglib:case30_ieee", method, options)
    for case in cases:
        runs = [
            [ask(process, case, method, options) for process in workers] for _ in range(repeats)
        ]
        for total, own in zip(totals, zip(*runs, strict=True), strict=True):
            total[:] = map(sum, zip(total, min(own), strict=True))
    cells = "".join(f"{seconds:>9.2f}{solved:>7}{steps:>11}" for seconds, solved, steps in totals)
    print(f"{name:<11}{len(cases):>6}{cells}{totals[1][0] / totals[0][0]:>7.2f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", default="37c29b7")
    parser.add_argument("--sets", default=",".join(SETS))
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    with released_worker(args.release) as released, worker(ROOT) as present:
        columns = "".join(
            f"{who:>9}{'solved':>7}{'iterations':>11}" for who in ("then, s", "now, s")
        )
        print(f"{'set':<11}{'cases':>6}{columns}{'ratio':>7}")
        for name in args.sets.split(","):
            row(name, (released, present), args.repeats)


if __name__ == "__main__":
    main()
