"""Tables 2 and 3 of Xavier, Qiu and Dey: commitment in two zones, beside the central solve.

The instances are generated from PGLib's versions of the paper's cases, so they are not its own.
"""

import argparse
import math
import time
import warnings

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.central.lazy import solve_lazily
from pyomo_dopf.grid.commitment.egret_writer import egret_data
from pyomo_dopf.grid.commitment.generator import generate
from pyomo_dopf.grid.commitment.zones import make_zones
from pyomo_dopf.models import zonal_isf

# The paper's seconds, iterations and gap in percent: without N-1 security, and with it.
PAPER = {
    "case1888_rte": ((100.0, 52, 0.04), (129.4, 47, 0.03)),
    "case1951_rte": ((194.3, 52, 0.11), (206.6, 47, 0.09)),
    "case2848_rte": ((153.7, 47, 0.31), (243.8, 42, 0.21)),
    "case3012wp_k": ((214.7, 47, 0.38), (755.9, 42, 0.04)),
    "case3375wp_k": ((264.1, 52, 0.04), (1183.4, 56, 0.07)),
    "case6468_rte": ((1153.0, 67, 0.05), (1240.2, 36, 0.00)),
    "case6515_rte": ((898.0, 45, 0.06), (3146.9, 77, 0.00)),
}
RUNS = {
    "central": {"method": "central"},
    "zonal": {"method": "zonal-admm"},
    "scip": {"method": "zonal-admm", "solver": "scip"},
    "paper": {"method": "zonal-admm", "preset": "paper"},
    "angle": {"method": "angle-admm"},
}
ROW = "{:<14}{:<5}{:<9}{:<16}{:>8}{:>7}{:>6}{:>10}{:>14}{:>9}{:>9}  {}"


def percent(cost, reference):
    """How far a cost is above a reference, or a dash."""
    share = cost / reference - 1
    return f"{100 * share:.3f}" if math.isfinite(share) else "-"


def compare_units(name, args):
    """Egret's tight formulation beside ours on one instance: build time and relaxation."""
    import pyomo.environ as pyo
    from egret.data.model_data import ModelData
    from egret.models.unit_commitment import create_tight_unit_commitment_model

    instance = generate(read(name), args.hours, args.seed, no_load=args.no_load, security=False)
    data, started = ModelData(egret_data(instance)), time.process_time()
    theirs = create_tight_unit_commitment_model(data, "btheta_power_flow", relaxed=True)
    built = time.process_time()
    ours = zonal_isf.build(make_zones(instance, 0 * instance.net.buses.id))
    seconds = built - started, time.process_time() - built
    pyo.SolverFactory("highs").solve(theirs)
    ours.zone[1].on.domain = pyo.UnitInterval
    bounds = pyo.value(theirs.TotalCostObjective), solve_lazily(ours).objective
    for who, took, bound in zip(("Egret", "ours"), seconds, bounds, strict=True):
        print(f"{name}, {who}: built in {took:.2f} s, relaxation {bound:,.0f}")


def read(name):
    """A PGLib case, or the demo."""
    return dopf.read(name if name == "demo" else f"pglib:{name}")


def table_rows(name, security, args):
    """Solve one case in each way. `above` is against the central cost, `gap` against the bound."""
    case, central = read(name), float("nan")
    for run in args.runs.split(","):
        if run == "angle" and security:
            continue
        options = RUNS[run] | ({"mip_gap": args.central_gap} if run == "central" else {})
        options |= {
            k: getattr(args, k) for k in ("hours", "seed", "zones", "no_load", "time_limit")
        }
        started = time.process_time()
        result = dopf.commit(case, security=security, **options)
        central = result.objective if run == "central" else central
        violation = result.max_violation
        if math.isnan(violation) and result.progress:
            violation = result.progress[-1].primal
        published = PAPER[name][security] if name in PAPER and run == "zonal" else None
        yield ROW.format(
            *(name, "yes" if security else "no", run, result.status),
            *(f"{result.seconds:.0f}", f"{time.process_time() - started:.0f}", result.iterations),
            *(f"{violation:.0e}", f"{result.objective:,.0f}", percent(result.objective, central)),
            percent(result.objective, result.details.get("lower_bound", float("nan"))),
            "{:.0f} s, {}, {:.2f}%".format(*published) if published else "",
        )


def main():
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", default=",".join(PAPER), help="PGLib names, or demo")
    parser.add_argument("--tables", default="2,3", help="2 is without N-1 security, 3 with it")
    parser.add_argument("--runs", default="central,zonal,angle", help=", ".join(RUNS))
    parser.add_argument("--time-limit", type=float, default=3600, help="seconds for each run")
    parser.add_argument("--central-gap", type=float, default=2e-4)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--zones", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-load", type=float, default=0.0)
    parser.add_argument("--units", action="store_true", help="compare unit models with Egret's")
    args = parser.parse_args()
    if args.units:
        for name in args.cases.split(","):
            compare_units(name, args)
        return
    warnings.simplefilter("ignore")
    heads = "case", "N-1", "run", "status", "seconds", "cpu", "iter", "violation", "cost"
    print(ROW.format(*heads, "above %", "gap %", "paper"))
    for name in args.cases.split(","):
        for table in args.tables.split(","):
            for row in table_rows(name, table == "3", args):
                print(row, flush=True)


if __name__ == "__main__":
    main()
