"""The OPFs that operators run: N-1 secure, over many hours, and solved again at a new demand.

    python algorithms/operations.py [security] [egret] [periods] [resolves] [--cases ...]

Each row is a process of its own, so the memory is its peak, imports and reading included. Seconds
run from the parsed network to the verified result.
"""

import argparse
import logging
import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

import pyomo_dopf as dopf
from pyomo_dopf.grid.network import Storage

CASES = {
    "security": "case1354_pegase,case6515_rte,case13659_pegase",
    "egret": "case300_ieee,case1354_pegase,case2869_pegase",
    "periods": "case2000_goc",
    "resolves": "case1354_pegase",
}
BATTERIES = 20


def alone(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def timed(net, method, options):
    """A solve's cells. A small one comes first, so that imports are off the clock."""
    warnings.simplefilter("ignore")
    dopf.solve("demo", method, security=True, soft_limits=True, profile=[1, 0.9])
    result = dopf.solve(net, method, **options)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    cells = f"{method:<10}{result.status:>8}{result.objective:>17,.2f}{result.iterations:>5}"
    return f"{cells}{result.progress[-1].rows:>7}{result.seconds:>8.2f}{megabytes:>7.0f}"


def security(case):
    net = dopf.read(f"pglib:{case}")
    for method in ("ptdf", "kron-admm"):
        yield alone(timed, net, method, {"security": True, "soft_limits": True})


def with_batteries(net):
    """Four-hour batteries, each of a thousandth of the load, at the largest loads."""
    buses = np.argsort(-net.buses.pd)[:BATTERIES]
    power = np.full(len(buses), net.buses.pd.sum() / 1000)
    stores = Storage(
        id=np.arange(len(buses)) + 1,
        name=[""] * len(buses),
        bus=buses,
        energy=2 * power,
        energy_max=4 * power,
        charge_max=power,
        discharge_max=power,
        charge_efficiency=np.full(len(buses), 0.95),
        discharge_efficiency=np.full(len(buses), 0.95),
    )
    return replace(net, storage=stores)


def periods(case, horizons=(24, 240)):
    net = with_batteries(dopf.read(f"pglib:{case}"))
    for method, options in (("ptdf", {}), ("kron-admm", {"areas": 5})):
        for hours in horizons:
            hour = np.arange(hours)
            scales = 0.85 - 0.15 * np.cos(2 * np.pi * (hour - 4) / 24) - 0.02 * (hour // 24 % 3)
            yield f"{alone(timed, net, method, {'profile': scales, **options})}  {hours} hours"


def resolved(net, method, count):
    from pyomo_dopf.models import btheta, kron_ptdf, ptdf

    m = {"btheta": btheta, "ptdf": ptdf, "kron-admm": kron_ptdf}[method].build(net)
    dopf.solve(m)
    demand = {
        bus: block.pd[bus] for block in m.block_data_objects() for bus in getattr(block, "pd", ())
    }
    draw, seconds, gap = np.random.default_rng(0), np.zeros(2), 0.0
    for _ in range(count):
        changed = net.scale_load(draw.uniform(0.95, 1.0) * draw.uniform(0.98, 1.02, len(net.buses)))
        started = time.perf_counter()
        for bus, load in zip(net.buses.id.tolist(), changed.buses.pd.tolist(), strict=True):
            demand[bus].value = load
        again = dopf.solve(m)
        between = time.perf_counter()
        fresh = dopf.solve(changed, method)
        seconds += between - started, time.perf_counter() - between
        gap = max(gap, abs(again.objective / fresh.objective - 1) if again.solved else np.inf)
    return (
        f"{method:<10}{count} again {seconds[0]:.2f} s, fresh {seconds[1]:.2f} s: "
        f"{seconds[0] / seconds[1]:.2f}; costs within {gap:.0e}"
    )


def resolves(case, count=100):
    net = dopf.read(f"pglib:{case}")
    for method in ("ptdf", "btheta", "kron-admm"):
        yield alone(resolved, net, method, count)


def beside_egret(net, their_solver):
    """Egret's has no soft limits, so both get ratings and loads that a secure dispatch meets."""
    from egret.data.model_data import ModelData
    from egret.models import scopf

    from pyomo_dopf.egret import solve_scopf
    from pyomo_dopf.grid.writers.egret_writer import to_egret

    logging.disable(logging.WARNING)
    soft = dopf.solve(net, "ptdf", security=True, soft_limits=True)
    lines, room = net.branches, soft.branches.overload.to_numpy() / net.base_mva
    room = np.where(room > 1e-6, room + 0.01, 0.0)
    guarded = ~np.isin(lines.id, soft.table("skipped_outages").index)
    lines = replace(
        lines, rate_a=lines.rate_a + room, rate_c=lines.emergency + room, guarded=guarded
    )
    served = net.buses.pd - soft.buses.shed.to_numpy() / net.base_mva
    data = ModelData(to_egret(replace(net, branches=lines, buses=replace(net.buses, pd=served))))
    solve_scopf(data, solver_tee=False)
    cells = []
    for solve, solver in ((solve_scopf, None), (scopf.solve_scopf, their_solver)):
        started = time.perf_counter()
        cost = solve(data, solver, solver_tee=False).data["system"]["total_cost"]
        cells.append((time.perf_counter() - started, cost))
    (ours, cost), (theirs, their_cost) = cells
    return (
        f"solve_scopf {ours:.2f} s, {cost:,.2f}; Egret's {theirs:.2f} s, {their_cost:,.2f}: "
        f"{theirs / ours:.0f} times"
    )


def egret(case):
    import pyomo.environ as pyo

    # Egret's lazy loop takes none of Pyomo's interfaces to HiGHS.
    for solver in ("gurobi_persistent", "cbc"):
        if not pyo.SolverFactory(solver).available(exception_flag=False):
            continue
        try:
            yield f"{alone(beside_egret, dopf.read(f'pglib:{case}'), solver)}, with {solver}"
        except Exception as error:  # Such as Gurobi's, past the size of its free licence.
            yield f"Egret's does not run with {solver}: {error!s:.50}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--cases")
    args = parser.parse_args()
    heads = f"{'status':>8}{'cost':>17}{'its':>5}{'rows':>7}{'s':>8}{'MB':>7}"
    for study in args.studies:
        print(f"{study:<28}{heads * (study in ('security', 'periods'))}")
        for case in (args.cases or CASES[study]).split(","):
            for row in globals()[study](case):
                print(f"{case:<18}{row}", flush=True)


if __name__ == "__main__":
    main()
