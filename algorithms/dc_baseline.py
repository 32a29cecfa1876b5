"""The DC methods against PGLib's published DC optima: typical, `api` and `sad` cases.

python algorithms/dc_baseline.py [--cases case5_pjm,...] [--largest 7000]
"""

import argparse

from pglib_baseline import baseline

import pyomo_dopf as dopf

METHODS = ("btheta", "ptdf", "kron-admm")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases")
    parser.add_argument("--largest", type=int, default=7000, help="the most buses")
    args = parser.parse_args()
    published = {name: row.dc for name, row in baseline().items() if row.buses <= args.largest}
    names = args.cases.split(",") if args.cases else list(published)
    matches, spread = dict.fromkeys(METHODS, 0), 0.0
    for name in names:
        net = dopf.read(f"pglib:{name}")
        results = [dopf.solve(net, m, susceptance="powermodels", time_limit=60) for m in METHODS]
        for result in results:
            ours = f"{result.objective:.4e}" if result.solved else result.status
            if ours == published[name].replace("inf.", "infeasible"):
                matches[result.method] += 1
            else:
                print(f"{name}, {result.method}: {ours}, published {published[name]}", flush=True)
        if len(costs := [result.objective for result in results if result.solved]) > 1:
            spread = max(spread, (max(costs) - min(costs)) / abs(max(costs)))
    print(f"of {len(names)} cases, as published to the printed digits: {matches}")
    print(f"the methods' costs differ by at most {spread:.0e}")


if __name__ == "__main__":
    main()
