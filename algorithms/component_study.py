"""Component ADMM beside central Ipopt, and beside Table II of Mhanna, Verbič and Chapman.

    python algorithms/component_study.py [--cases table2|pglib|large|NAME,...]
                                         [--preset paper | --rules] [--workers N]
                                         [--max-iterations N]

`pglib` is the typical, api and sad cases up to 300 buses. A NAME is anything that `dopf` reads.
Times are CPU seconds of the whole `solve` call, after compilation.
"""

import argparse
import sys
import time

import numpy as np
from pglib_baseline import baseline

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.admm.anderson import anderson_on
from pyomo_dopf.algorithms.admm.compiled_history import CompiledHistory
from pyomo_dopf.algorithms.admm.link_balance import LinkBalancing

# The paper's cost, its iterations, and its two penalties.
TABLE_II = {
    "matpower:case5": (17551.66, 1229, 300, 300_000),
    "matpower:case6ww": (3143.93, 972, 300, 300_000),
    "matpower:case9": (5296.90, 454, 400, 40_000),
    "matpower:case14": (8081.43, 627, 400, 400),
    "matpower:case24_ieee_rts": (63352.20, 1290, 400, 400),
    "matpower:case30": (576.93, 1838, 400, 40_000),
    "matpower:case_ieee30": (8906.44, 894, 400, 400),
    "matpower:case39": (41864.17, 3478, 400, 4000),
    "matpower:case57": (41734.71, 856, 400, 4000),
    "matpower:case89pegase": (5820.04, 8929, 100, 10_000),
    "matpower:case118": (129660.97, 635, 400, 4000),
    "matpower:case300": (719727.91, 6202, 400, 4000),
}
LARGE = ["pglib:case1354_pegase", "pglib:case2383wp_k", "pglib:case9241_pegase"]
RULES = {
    "default": {},
    "no acceleration": {"acceleration": dopf.Acceleration()},
    "undamped Anderson": {"acceleration": anderson_on(CompiledHistory(0.0))},
    "no least penalty": {"penalty": LinkBalancing()},
    "fixed penalties": {"penalty": dopf.FixedPenalty()},
}
RULE_ITERATIONS = 5000


def pglib_cases():
    """PGLib's cases up to 300 buses."""
    return [f"pglib:{name}" for name, row in baseline().items() if row.buses <= 300]


def timed(net, method, **options):
    started = time.process_time()
    return dopf.solve(net, method, **options), time.process_time() - started


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def beside_ipopt(cases, paper, limits):
    """Print a row a case, and return how many were not solved to 0.01%."""
    print(
        f"{'case':34}{'status':>10}{'$/h':>14}{'gap %':>9}{'violation':>10}{'iterations':>11}"
        f"{'CPU s':>7}{'wall s':>7}{'µs/line':>8}{'Ipopt s':>8}{'paper':>7}"
        + (f"{'its test':>9}{'to it %':>9}" if paper else "")
    )
    counts, gaps, shares = [], [], []
    for case in cases:
        net, options = dopf.read(case), dict(limits)
        cost, published, rho_pq, rho_va = TABLE_II.get(case, (np.nan, "", None, None))
        if paper:
            options |= {"preset": "paper", "rho_pq": rho_pq, "rho_va": rho_va}
        result, seconds = timed(net, "component-admm", **options)
        central, central_seconds = timed(net, "ac", solver="ipopt")
        gap = 100 * (result.objective / central.objective - 1)
        each = 1e6 * seconds / max(result.iterations * len(net.active.branches), 1)
        row = (
            f"{case:34}{result.status:>10}{result.objective:14.2f}{gap:9.4f}"
            f"{result.max_violation:10.1e}{result.iterations:11}{seconds:7.2f}"
            f"{result.seconds:7.2f}{each:8.2f}{central_seconds:8.2f}{published:>7}"
        )
        if paper:
            passed = result.details.get("paper_iterations") or "-"
            row += f"{passed:>9}{100 * (result.objective / cost - 1):9.4f}"
        print(row, flush=True)
        counts.append(max(result.iterations, 1))
        gaps.append(abs(gap) if result.solved and central.solved else np.inf)
        shares += [result.iterations / published] if published else []
    good = sum(gap <= 0.01 for gap in gaps)
    print(f"{good} of {len(cases)} solved to 0.01%; largest gap {max(gaps):.4f}%")
    print(f"iterations: geometric mean {geometric_mean(counts):.0f}, most {max(counts)}")
    if shares:
        print(f"share of the paper's iterations: {geometric_mean(shares):.3f}")
    return len(cases) - good


def compare_rules(cases):
    """Print what is left of the default when each part of it is taken away."""
    nets = [dopf.read(case) for case in cases]
    print(f"{'rule':20}{f'solved in {RULE_ITERATIONS}':>16}{'geometric mean':>16}")
    for name, options in RULES.items():
        results = [
            dopf.solve(net, "component-admm", max_iterations=RULE_ITERATIONS, **options)
            for net in nets
        ]
        counts = [each.iterations if each.solved else RULE_ITERATIONS for each in results]
        solved = f"{sum(each.solved for each in results)} of {len(nets)}"
        print(f"{name:20}{solved:>16}{geometric_mean(counts):16.0f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", default="table2", help="a group, or names separated by commas")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--max-iterations", type=int)
    what = parser.add_mutually_exclusive_group()
    what.add_argument("--preset", choices=["paper"], help="Algorithm 1, with Table I's penalties")
    what.add_argument(
        "--rules", action="store_true", help="compare penalty rules and accelerations"
    )
    args = parser.parse_args()
    groups = {"table2": list(TABLE_II), "pglib": pglib_cases(), "large": LARGE}
    cases = groups.get(args.cases) or args.cases.split(",")
    dopf.solve("matpower:case5", "component-admm")  # Compile and import outside the clock.
    dopf.solve("matpower:case5", "ac", solver="ipopt")
    if args.rules:
        compare_rules(cases)
        return 0
    limits = {"workers": args.workers, "max_iterations": args.max_iterations}
    return int(beside_ipopt(cases, args.preset == "paper", limits) > 0)


if __name__ == "__main__":
    sys.exit(main())
