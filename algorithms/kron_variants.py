"""The ways to link and to step the areas, side by side, and the Kron paper's 14-fold claim.

    python algorithms/kron_variants.py [--cases case57_ieee,...] [--time-limit 30]

A run that is cut off counts with the iterations and seconds that it had reached.
"""

import argparse
from statistics import geometric_mean, mean

from kron_published import TABLE

import pyomo_dopf as dopf

VARIANTS = {
    "lines, newton (default)": {},
    "lines, admm": {"step": "admm"},
    "lines, metric": {"step": "metric"},
    "boundary, newton": {"links": "boundary"},
    "boundary, admm": {"links": "boundary", "step": "admm"},
    "boundary, private": {"private": True},
    "boundary, paper": {"preset": "paper"},
    "angles, newton": {"method": "angle-admm"},
    "angles, admm": {"method": "angle-admm", "step": "admm"},
    "angles, private": {"method": "angle-admm", "private": True},
    "angles, paper": {"method": "angle-admm", "preset": "paper"},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", default=",".join(list(TABLE)[:14]))
    parser.add_argument("--time-limit", type=float, default=30)
    args = parser.parse_args()
    nets = [dopf.read(f"pglib:{name}") for name in args.cases.split(",")]
    optima = [dopf.solve(net, "btheta", susceptance="powermodels").objective for net in nets]
    runs = {}
    print(f"{'variant':<26}{'solved':>7}{'iterations':>12}{'seconds':>9}{'worst gap':>11}")
    for name, options in VARIANTS.items():
        results = runs[name] = [
            dopf.solve(net, susceptance="powermodels", time_limit=args.time_limit, **options)
            for net in nets
        ]
        gaps = [
            abs(r.objective / best - 1) for r, best in zip(results, optima, strict=True) if r.solved
        ]
        iterations = geometric_mean(max(result.iterations, 1) for result in results)
        print(
            f"{name:<26}{len(gaps):>7}{iterations:>12.0f}"
            f"{sum(result.seconds for result in results):>9.1f}{max(gaps, default=0):>11.0e}",
            flush=True,
        )
    for kron, angles in (
        ("boundary, paper", "angles, paper"),
        ("lines, newton (default)", "angles, newton"),
    ):
        ratios = [a.seconds / k.seconds for k, a in zip(runs[kron], runs[angles], strict=True)]
        print(f"{angles} over {kron}: {mean(ratios):.1f} times the seconds (mean of ratios)")
    if published := [
        TABLE[net.name] for net in nets if net.name in TABLE and TABLE[net.name].angle_seconds
    ]:
        print(
            "the paper on these cases: "
            f"{mean(p.angle_seconds / p.seconds for p in published):.1f} times; "
            f"iterations {geometric_mean(p.iterations for p in published):.0f} on Kron reductions, "
            f"{geometric_mean(p.angle_iterations for p in published):.0f} on angles"
        )


if __name__ == "__main__":
    main()
