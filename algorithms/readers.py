"""Read every case that MATPOWER ships, and solve its DC OPF beside Egret and PYPOWER.

    python algorithms/readers.py [--cases case9,case300] [--largest 14000]

We solve by the default method. Egret reads each file with its own parser. PYPOWER cannot read
`.m` files, so it is handed the tables that our interpreter yields. Where a peer's cost differs,
the script removes from our network what that peer leaves out, solves again, and so tests the
explanation that it prints.
"""

import argparse
import contextlib
import io
import logging
import time
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
from egret.data.model_data import ModelData
from egret.models.dcopf import solve_dcopf
from pypower.api import ppoption, rundcopf

import pyomo_dopf as dopf
from pyomo_dopf.egret.shared import without_angle_limits
from pyomo_dopf.grid.network import DcLines
from pyomo_dopf.grid.readers import load
from pyomo_dopf.grid.readers.named import library_cases

AGREEMENT = 1e-6
OMISSIONS = {
    "drops DC lines": lambda net: replace(net, dc_lines=DcLines.empty()),
    "ignores angle limits": without_angle_limits,
}


def attempt(function, *arguments):
    """A peer's value (None if it raises) and its CPU seconds, with its chatter dropped."""
    started = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        try:
            value = function(*arguments)
        except Exception:
            value = None
    return value, time.process_time() - started


def egret_cost(data):
    # HiGHS stalls on some large quadratic programs; Egret would pass a cut-off point as solved.
    solved, results = solve_dcopf(
        data, "highs", solver_tee=False, options={"time_limit": 10}, return_results=True
    )
    optimal = results.solver.termination_condition == "optimal"
    return solved.data["system"]["total_cost"] if optimal else None


def pypower_cost(path):
    tables = load(path)[1]
    case = {key: np.array(tables[key]) for key in ("bus", "gen", "branch", "gencost")}
    # PYPOWER takes a narrower table for version 1, whatever the case says.
    case["gen"] = np.pad(case["gen"], [(0, 0), (0, max(0, 21 - case["gen"].shape[1]))])
    case |= {"version": "2", "baseMVA": tables["baseMVA"].item()}
    solved = rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    return solved["f"] if solved["success"] else None


def our_cost(net):
    """The cost, or else the reason why there is none."""
    try:
        result = dopf.solve(net, time_limit=30)
    except dopf.InputError as error:
        return "no costs" if "no cost" in str(error) else "cost refused"
    return result.objective if result.solved else str(result.status)


def agree(ours, theirs):
    return not isinstance(ours, str) and abs(ours - theirs) <= AGREEMENT * max(1, abs(theirs))


def verdict(net, ours, theirs):
    if theirs is None:
        return "cannot solve" if isinstance(ours, float) else "no solution either"
    if agree(ours, theirs):
        return "agrees"
    for cause, omit in OMISSIONS.items():
        if agree(our_cost(omit(net)), theirs):
            return cause
    return f"UNEXPLAINED {theirs:.4f}"


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", help="names in the matpower package; default all")
    parser.add_argument("--largest", type=int, default=14000, help="the most buses to solve")
    args = parser.parse_args(argv)
    files = library_cases("matpower")
    names = ",".join(args.cases).replace("matpower:", "").split(",") if args.cases else list(files)
    counts, seconds = Counter(), np.zeros(2)
    row = "{:<18}{:>7}{:>8}{:>9}{:>16}  {:<20}{}".format
    print(row("case", "buses", "read s", "Egret s", "DC OPF $/h", "Egret", "PYPOWER"))
    for name in names:
        started = time.process_time()
        net = dopf.read(f"matpower:{name}")
        reading = time.process_time() - started
        data, parsing = attempt(ModelData.read, str(files[name]))
        ours, egret, pypower = "-", "-", "-"
        if len(net.buses) <= args.largest:
            ours = our_cost(net)
            egret = data and verdict(net, ours, attempt(egret_cost, data)[0])
            pypower = verdict(net, ours, attempt(pypower_cost, files[name])[0])
        if data is None:
            egret = "cannot read"
        else:
            seconds += reading, parsing
        cost = ours if isinstance(ours, str) else f"{ours:.4f}"
        times = f"{reading:.3f}", f"{parsing:.3f}" if data else "-"
        print(row(name, len(net.buses), *times, cost, egret, pypower), flush=True)
        status = ours if isinstance(ours, str) else "solved"
        counts.update([("ours", status), ("Egret", egret), ("PYPOWER", pypower)])
    print(f"\nread {len(names)} of {len(names)} files")
    print(f"CPU seconds on those that Egret reads too: {seconds[0]:.2f}, Egret {seconds[1]:.2f}")
    for (who, what), count in sorted(counts.items()):
        print(f"{count:>4}  {who}: {'not tried' if what == '-' else what}")
    return int(any(what.startswith("UNEXPLAINED") for _, what in counts))


if __name__ == "__main__":
    logging.disable(logging.ERROR)
    raise SystemExit(main())
