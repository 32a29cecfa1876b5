"""The systems of Oh, "Distributed optimal power flow": the printed algorithm, ours, and Ipopt.

    python algorithms/nodal_sdp.py [--cases paper|pglib|CASE,CASE] [--plot FILE.png]
                                   [--runs default,random,sdp,printed] [--largest-sdp 300]

Gaps are to central Ipopt in the same run. Seconds are processor seconds, after compilation.
"Rejected" counts nodal solves for the printed algorithm and the centre's steps for the others;
"unproved" counts the nodes whose last solve is not certified globally optimal.
"""

import argparse
import re
import statistics
import time

import pyomo_dopf as dopf
from pyomo_dopf.grid.readers.named import library_cases

# MATPOWER has no 3-bus case, and its 4-bus cases have no costs. 89 buses is not in the paper.
SIZES = ("9", "14", "24_ieee_rts", "30", "39", "57", "85", "89pegase", "118", "300", "_ACTIVSg2000")
PAPER = ["pglib:case3_lmbd", *(f"matpower:case{size}" for size in SIZES)]
DENSE = "matpower:case89pegase"
"""Its many buses with a dozen neighbours make SDP runs take minutes: name it to have them."""
RUNS = {
    "default": {},
    "random": {"start": "random"},
    "sdp": {"nodes": "sdp"},
    "printed": {"preset": "paper"},
}
COLUMNS = (
    "case",
    "run",
    "status",
    "iterations",
    "rejected",
    "unproved",
    "gap",
    "violation",
    "seconds",
)


def cases_named(text):
    if text == "pglib":
        names = [name for name in library_cases("pglib") if not name.endswith("__sad")]
        return [f"pglib:{name}" for name in names if int(re.search(r"\d+", name)[0]) <= 300]
    return PAPER if text == "paper" else text.split(",")


def timed(net, method, **options):
    started = time.process_time()
    result = dopf.solve(net, method, **options)
    return result, time.process_time() - started


def show(cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def show_run(name, result, seconds, optimum):
    details = result.details
    rejected = details.get("rejected_solves", details.get("rejected_steps", ""))
    unproved = "" if details.get("uncertified") is None else len(details["uncertified"])
    gap = f"{result.objective / optimum - 1:.1e}"
    figures = gap, f"{result.max_violation:.1e}", f"{seconds:.1f}"
    show([result.case, name, result.status, result.iterations, rejected, unproved, *figures])


def plot(results, path):
    """Each run's violation and cost gap by iteration, a line for each case."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.5 * len(results) + 2, 7), layout="constrained")
    panels = figure.subplots(2, len(results), squeeze=False, sharex="col", sharey="row")
    colours = {}
    for (name, runs), (upper, lower) in zip(results.items(), panels.T, strict=True):
        for result, optimum in runs:
            number = colours.setdefault(result.case, len(colours))
            style = {"color": f"C{number % 10}", "linestyle": "-" if number < 10 else "--"}
            steps = [row.iteration for row in result.progress]
            upper.semilogy(
                steps, [row.primal for row in result.progress], label=result.case, **style
            )
            lower.semilogy(
                steps, [abs(r.objective / optimum - 1) for r in result.progress], **style
            )
        upper.set_title(name)
        lower.set_xlabel("iteration")
    panels[0, 0].set_ylabel("violation, p.u.")
    panels[1, 0].set_ylabel("relative cost gap")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right upper")
    figure.savefig(path, dpi=80)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", default="paper")
    parser.add_argument("--runs", default="default,printed", help=f"any of {', '.join(RUNS)}")
    parser.add_argument("--largest-sdp", type=int, default=300, help="buses, for sdp and printed")
    parser.add_argument("--plot", metavar="FILE.png")
    args = parser.parse_args(arguments)
    results = {name: [] for name in args.runs.split(",")}
    if unknown := results.keys() - RUNS.keys():
        parser.error(f"unknown runs: {', '.join(unknown)}")

    for method in ("ac", "nodal-sdp"):
        dopf.solve("demo", method, max_iterations=2)
    show(COLUMNS)
    show(["---"] * len(COLUMNS))
    for case in cases_named(args.cases):
        net = dopf.read(case)
        central, seconds = timed(net, "ac", solver="ipopt")
        show_run("Ipopt", central, seconds, central.objective)
        for name, runs in results.items():
            is_slow = len(net.buses) > args.largest_sdp or (case, args.cases) == (DENSE, "paper")
            if name in ("sdp", "printed") and is_slow:
                continue
            result, seconds = timed(net, "nodal-sdp", **RUNS[name])
            show_run(name, result, seconds, central.objective)
            if central.status == "solved":
                runs.append((result, central.objective))

    print("\nOn the cases that Ipopt solves:")
    for name, runs in results.items():
        if runs:
            counts = [result.iterations for result, _ in runs]
            print(
                f"{name}: {sum(result.status == 'solved' for result, _ in runs)} of {len(runs)} "
                f"solved; iterations {min(counts)} to {max(counts)}, "
                f"median {statistics.median(counts):g}; "
                f"worst gap {max(abs(r.objective / optimum - 1) for r, optimum in runs):.1e}; "
                f"worst violation {max(result.max_violation for result, _ in runs):.1e}"
            )
    if args.plot:
        plot(results, args.plot)


if __name__ == "__main__":
    main()
