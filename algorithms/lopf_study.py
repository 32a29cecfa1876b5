"""The study of Eldridge, Castillo, Knueven and Garcia: the linearised methods beside AC OPF.

    python algorithms/lopf_study.py [--cases small|polish|rte|pegase|NAME,...] [--methods A,B]
                                    [--preset paper] [--sweep] [--heat-maps DIR] [--out DIR]

It prints costs (their Table 3), speed-ups (Table 4), and errors of prices and of flows. A method's
time is the CPU time of the whole `solve` call given the base point: the Pyomo build, the solve,
verification and the AC power flow that judges it.
"""

import argparse
import resource
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import pyomo_dopf as dopf

METHODS = ["s-lopf", "d-lopf", "c-lopf", "p-lopf", "lossy-ptdf", "lossy-btheta"]
GROUPS = {
    "small": "3_lmbd 5_pjm 14_ieee 30_ieee 57_ieee 89_pegase 118_ieee 162_ieee_dtc 300_ieee",
    "polish": "2383wp_k 2736sp_k 2737sop_k 2746wop_k 2746wp_k 3012wp_k 3120sp_k 3375wp_k",
    "rte": "1888_rte 1951_rte 2848_rte 2868_rte 6468_rte 6470_rte 6495_rte 6515_rte",
    "pegase": "1354_pegase 2869_pegase 9241_pegase 13659_pegase",
}
# Table 3, in the order of METHODS, on an earlier release of PGLib.
PAPER_COSTS = {
    "case3_lmbd": [0.990, 0.990, 0.990, 0.999, 0.999, 0.999],
    "case5_pjm": [0.997, 0.997, 0.997, 0.997, 1.006, 1.006],
    "case14_ieee": [1.000, 1.000, 1.000, 1.000, 1.000, 1.000],
    "case30_ieee": [1.000, 1.000, 1.000, 0.992, 0.997, 1.001],
    "case57_ieee": [0.999, 0.999, 0.999, 0.999, 0.970, 0.969],
    "case89_pegase": [0.999, 0.999, 0.999, 0.998, 1.000, np.nan],
    "case118_ieee": [0.999, 0.999, 0.999, 0.999, 0.996, 0.998],
    "case162_ieee_dtc": [0.974, 0.974, 0.974, 0.990, 0.974, 0.987],
    "case300_ieee": [0.956, 0.957, 0.950, 0.957, 0.943, 0.943],
    "case1354_pegase": [0.999, 0.999, 0.999, 0.992, 0.998, 1.000],
    "case2383wp_k": [0.998, 0.998, 0.998, 1.000, 1.013, 1.009],
}
# Table 4: lazy and truncated where the paper has that.
PAPER_SPEED_UPS = {
    "polish": [9.4, 4.7, 8.5, 37.0, 31.4, 24.2],
    "rte": [60.9, 13.6, 29.1, 42.8, 39.0, 136.7],
    "pegase": [9.1, 2.0, 4.0, 12.0, 5.3, 61.8],
}
SCALES = np.linspace(0.95, 1.05, 11).round(2).tolist()


def timed(net, method, **options):
    """A result, without its model, and its CPU seconds."""
    started = time.process_time()
    result = dopf.solve(net, method, **options)
    return replace(result, model=None), time.process_time() - started


def options_for(method, preset):
    return {"preset": preset} if method.endswith("-lopf") else {}


def figures(result, seconds, base, peers):
    if not result.solved:
        return {}
    error = result.details["ac_error"]
    return {
        "cost over the AC optimum's": result.objective / base.objective,
        "CPU seconds": seconds,
        **{f"speed-up over {name}": theirs / seconds for name, theirs in peers.items()},
        "mean price error, $/MWh": (result.buses.lmp - base.buses.lmp).abs().mean(),
        "mean flow error, MW": error["mean_flow_error_mw"],
        "largest flow error, MW": error["flow_error_mw"],
        "largest true loading": error["max_loading"],
    }


def show(title, table, digits):
    print(f"\n{title}\n{table.astype(float).round(digits).to_string(na_rep='-')}", flush=True)


def heat_map(results, path):
    """Prices by bus, a row a method, on the colour scale of the AC prices."""
    from matplotlib.figure import Figure

    prices = np.array([result.buses.lmp for result in results.values()])
    low, high = np.nanpercentile(prices[0], [1, 99])
    figure = Figure(figsize=(10, 3), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(prices, aspect="auto", interpolation="nearest", vmin=low, vmax=high)
    axes.set(yticks=range(len(results)), yticklabels=list(results), title=path.stem)
    axes.set_xlabel("bus, in the case's order")
    figure.colorbar(image, label="$/MWh", extend="both")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)


def show_sweep(net, base, methods, preset):
    exact = [dopf.solve(net, "ac", load_scale=scale) for scale in SCALES]
    costs, errors, seconds = {}, {}, {"ac": sum(result.seconds for result in exact)}
    for method in methods:
        results = dopf.sweep(net, SCALES, method, base=base, **options_for(method, preset))
        costs[method] = [a.objective / b.objective for a, b in zip(results, exact, strict=True)]
        errors[method] = [r.details.get("ac_error", {}).get("mean_flow_error_mw") for r in results]
        seconds[method] = sum(result.seconds for result in results)
    show(f"{net.name}: cost over the AC optimum's, by demand", pd.DataFrame(costs, SCALES), 4)
    show(f"{net.name}: mean flow error in MW, by demand", pd.DataFrame(errors, SCALES), 2)
    show(f"{net.name}: the whole sweep", pd.DataFrame(seconds, ["seconds"]), 2)


def study(case, methods, args):
    """One case's figures by method; none if its AC OPF fails."""
    net = dopf.read(f"pglib:{case}")
    base, base_seconds = timed(net, "ac")
    print(f"{case}: ac {base.status}, {base.objective:.2f} $/h, {base_seconds:.1f} s", flush=True)
    if not base.solved:
        return {}
    if args.out:
        base.save(args.out / case)
    by_ipopt, seconds = timed(net, "ac", solver="ipopt")
    in_ipopt = seconds * by_ipopt.details["ipopt_seconds"] / by_ipopt.seconds
    peers = {"ac": base_seconds, "ac by Ipopt": seconds, "Ipopt alone": in_ipopt}
    rows, results = {}, {"ac": base}
    for method in methods:
        result, seconds = timed(net, method, base=base, **options_for(method, args.preset))
        rows[case, method] = figures(result, seconds, base, peers)
        print(f"  {method}: {result.status}, {seconds:.3f} s {result.message}", flush=True)
        if result.solved:
            results[method] = result
    if args.heat_maps:
        heat_map(results, args.heat_maps / f"{case}.png")
    if args.sweep:
        show_sweep(net, base, methods, args.preset)
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", default="small", help=f"{', '.join(GROUPS)}, or PGLib names")
    parser.add_argument("--methods", default=",".join(METHODS))
    parser.add_argument("--preset", choices=["paper"])
    parser.add_argument("--sweep", action="store_true", help="vary the demand from 0.95 to 1.05")
    parser.add_argument("--heat-maps", type=Path, metavar="DIR", help="draw the prices here")
    parser.add_argument("--out", type=Path, metavar="DIR", help="save each AC result here")
    args = parser.parse_args()
    methods, cases = args.methods.split(","), args.cases.split(",")
    if args.cases in GROUPS:
        cases = [f"case{name}" for name in GROUPS[args.cases].split()]
    dopf.solve("demo", "d-lopf")  # So that no import is timed.
    rows = {key: row for case in cases for key, row in study(case, methods, args).items() if row}
    if not rows:
        sys.exit("nothing was solved")
    whole = pd.DataFrame.from_dict(rows, orient="index")
    for name, column in whole.items():
        table = column.unstack().reindex(index=cases, columns=methods)
        if name.startswith("speed-up"):
            table.loc["geometric mean"] = np.exp(np.log(table).mean())
        if name == "speed-up over Ipopt alone" and args.cases in PAPER_SPEED_UPS:
            table.loc["the paper's"] = pd.Series(PAPER_SPEED_UPS[args.cases], METHODS)
        show(name, table, 5 if name.startswith("cost") else 1 if "speed" in name else 3)
    if args.preset:
        paper = pd.DataFrame(PAPER_COSTS, METHODS).T
        show("the paper's costs", paper.reindex(index=cases, columns=methods), 3)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / 2 ** (20 if sys.platform == "darwin" else 10)
    print(f"\npeak memory, AC OPF included: {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
