"""How far each method runs past `time_limit`, for limits that fall in each stage of a solve.

    python algorithms/time_limits.py [--case case9241_pegase] [--limits 0.3,1.5,4] [--only ac,soc]

A run may take 1 s or 10% more than its limit. The overrun is given by the clock and in the CPU
time of the solving thread, which a busy machine does not inflate. A run that is over names the
functions that it was in. The rows `compiling` start a process with an empty numba cache.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pyomo_dopf as dopf
from pyomo_dopf.methods.table import METHODS

COMPILED = ("component-admm", "nodal-sdp")
_SECONDS_BETWEEN_SAMPLES = 0.02


def runs(case, large, commitment):
    """By name: the function, its case and its options. A case given by name is read in the run."""
    net = dopf.read(f"pglib:{case}")
    found = {name: (dopf.solve, net, {"method": name}) for name in METHODS}
    found["kron-admm, ADMM"] = dopf.solve, net, {"step": "admm"}
    found["angle-admm, ADMM"] = dopf.solve, net, {"method": "angle-admm", "step": "admm"}
    found["N-1"] = dopf.solve, net, {"security": True, "soft_limits": True}
    found["reading"] = dopf.solve, f"pglib:{large}", {}
    units = dopf.read(f"pglib:{commitment}")
    weak = replace(units, branches=replace(units.branches, rate_a=units.branches.rate_a / 2))
    found["diagnosis, AC"] = dopf.solve, weak, {"method": "ac"}
    found["diagnosis, DC"] = dopf.solve, weak, {"method": "angle-admm"}
    found["Ipopt"] = dopf.solve, units, {"method": "ac", "solver": "ipopt"}
    # On a smaller grid the limits fall in the later stages.
    for name in ("soc", "d-lopf", "nodal-sdp"):
        found[f"{name}, smaller"] = dopf.solve, units, {"method": name}
    for method in ("central", "zonal-admm", "angle-admm"):
        found[f"commit {method}"] = dopf.commit, units, {"method": method}
    return found


def _place(frame):
    names = []
    while frame is not None:
        if "pyomo_dopf" in (file := Path(frame.f_code.co_filename)).parts:
            names.append(f"{file.stem}.{frame.f_code.co_name}")
        frame = frame.f_back
    return " > ".join([name for name in names[::-1] if not name.startswith("entry.")][-5:])


def measure(name, function, case, options, limit):
    """Print one run's row, and return whether it kept its limit."""
    solver, done, places, at_limit = threading.get_ident(), threading.Event(), Counter(), []
    cpu = time.pthread_getcpuclockid(solver)

    def watch():
        done.wait(limit)
        at_limit.append(time.clock_gettime(cpu))
        last = time.perf_counter()
        while not done.wait(_SECONDS_BETWEEN_SAMPLES):
            places[_place(sys._current_frames()[solver])] += time.perf_counter() - last
            last = time.perf_counter()

    watcher, started = threading.Thread(target=watch), time.perf_counter()
    watcher.start()
    try:
        result = function(case, time_limit=limit, **options)
    finally:
        over, ended = time.perf_counter() - started - limit, time.clock_gettime(cpu)
        done.set()
        watcher.join()
    kept = over <= max(1.0, 0.1 * limit)
    figures = f"{limit:>6g}{max(over, 0):>8.2f}{max(ended - at_limit[0], 0):>8.2f}"
    print(f"{name:<26}{figures}{result.iterations:>6}  {result.status}{'' if kept else '  OVER'}")
    for place, seconds in [] if kept else places.most_common(4):
        print(f"    {seconds:5.2f} {place}")
    sys.stdout.flush()
    return kept


def compiling(method, limits):
    """Measure in a new process that must compile. Returns whether it kept the limits."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, __file__, "--compiling", method, "--limits", limits]
        return not subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}).returncode


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--case", default="case9241_pegase")
    parser.add_argument("--large", default="case78484_epigrids", help="the case of `reading`")
    parser.add_argument("--commitment", default="case2000_goc", help="and of the smaller runs")
    parser.add_argument("--limits", default="0.3,1.5,4")
    parser.add_argument("--only", help="rows whose names start so, with commas between")
    parser.add_argument("--compiling", help=argparse.SUPPRESS)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    limits = [float(limit) for limit in args.limits.split(",")]
    if method := args.compiling:
        METHODS[method].load()
        run = dopf.solve, dopf.read("pglib:case118_ieee"), {"method": method}
        sys.exit(sum(not measure(f"compiling {method}", *run, limit) for limit in limits))
    wanted, kept = tuple((args.only or "").split(",")), []
    print(f"{'run':<26}{'limit':>6}{'over':>8}{'CPU':>8}{'steps':>6}  status")
    for name, run in runs(args.case, args.large, args.commitment).items():
        if name.startswith(wanted):
            # Imports and compilation are not what these rows measure.
            function, _, options = run
            short = {"hours": 2} if function is dopf.commit else {}
            function("demo", max_iterations=2, **options, **short)
            kept += [measure(name, *run, limit) for limit in limits]
    kept += [compiling(m, args.limits) for m in COMPILED if f"compiling {m}".startswith(wanted)]
    print(f"{sum(kept)} of {len(kept)} kept their limits")


if __name__ == "__main__":
    main()
