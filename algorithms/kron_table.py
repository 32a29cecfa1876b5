"""The Kron paper's 44 cases, beside its figures and beside Egret's central solve in this run.

    python algorithms/kron_table.py [--cases case57_ieee,...] [--api] [--no-egret] [--private]

Our times run from the parsed network to the verified result, and Egret's from its parsed
ModelData to the solved one, so both include building the model. Gaps are against our `btheta`.
"""

import argparse
import contextlib
import io
import logging
import time
import warnings
from statistics import geometric_mean

from kron_published import TABLE

import pyomo_dopf as dopf
from pyomo_dopf.grid.readers.named import library_cases

LARGE = 1000
EGRET_SECONDS = 20


def egret_seconds(name):
    """Egret's B-theta solve with HiGHS: its seconds, or None if it fails or is cut off."""
    from egret.models.dcopf import solve_dcopf
    from egret.parsers.matpower_parser import create_ModelData

    for chatty in ("egret", "egret.parsers.matpower_parser", "pyomo.core"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            data = create_ModelData(str(library_cases("pglib")[name]))
            started = time.perf_counter()
            _, results = solve_dcopf(
                data,
                "highs",
                solver_tee=False,
                return_results=True,
                options={"time_limit": EGRET_SECONDS},
            )
    except Exception:
        return None
    optimal = results.solver.termination_condition == "optimal"
    return time.perf_counter() - started if optimal else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", default=",".join(TABLE))
    parser.add_argument("--api", action="store_true", help="the congested variants")
    parser.add_argument("--no-egret", action="store_true")
    parser.add_argument("--private", action="store_true", help="so ADMM, on boundary links")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    # Imports are paid once, before any clock starts.
    for method in ("kron-admm", "ptdf"):
        dopf.solve("pglib:case14_ieee", method)
    if not args.no_egret:
        egret_seconds("case14_ieee")

    print(f"{'case':<20}{'status':>8}{'cost':>14}{'(paper)':>10}{'gap':>9}{'viol.':>8}", end="")
    print(f"{'its':>5}{'(paper)':>8}{'s':>7}{'(paper)':>8}{'ptdf s':>8}{'Egret s':>8}")
    results, gaps, speedups = [], [], []
    for case in args.cases.split(","):
        name = case + "__api" * args.api
        net, paper = dopf.read(f"pglib:{name}"), TABLE.get(name)
        result, ptdf, central = (
            dopf.solve(net, susceptance="powermodels", **options)
            for options in ({"private": args.private}, {"method": "ptdf"}, {"method": "btheta"})
        )
        egret = None if args.no_egret else egret_seconds(name)
        results.append(result)
        gaps.append(abs(result.objective / central.objective - 1))
        if egret and len(net.buses) >= LARGE:
            speedups.append((egret / result.seconds, egret / ptdf.seconds))
        cost, iterations, seconds = paper[:3] if paper else "---"
        print(
            f"{name:<20}{result.status:>8}{result.objective:>14.2f}{cost:>10}{gaps[-1]:>9.0e}"
            f"{result.max_violation:>8.0e}{result.iterations:>5}{iterations:>8}"
            f"{result.seconds:>7.2f}{seconds:>8}{ptdf.seconds:>8.2f}"
            f"{f'{egret:.2f}' if egret else '-':>8}",
            flush=True,
        )
    counts = [result.iterations for result in results]
    print(
        f"solved {sum(result.solved for result in results)} of {len(results)}; "
        f"worst gap {max(gaps):.0e}; worst violation {max(r.max_violation for r in results):.0e}; "
        f"iterations {geometric_mean(counts):.1f} (geometric mean), at most {max(counts)}; "
        f"{sum(result.seconds for result in results):.1f} s in all"
    )
    if speedups:
        apart, lazy = map(geometric_mean, zip(*speedups, strict=True))
        print(
            f"faster than Egret on the {len(speedups)} cases from {LARGE} buses that it solves: "
            f"kron-admm {apart:.1f} times, ptdf {lazy:.1f} times (geometric means)"
        )


if __name__ == "__main__":
    main()
