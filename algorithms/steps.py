"""ADMM, ATC and APP with their defaults, against the central solve and PowerModelsADA's figures.

    python algorithms/steps.py [--method ac-areas] [--cases case14_ieee:2,...] [--time-limit 60]

A case is followed by its number of areas. `rough` is the first iteration at which no link is out
by over 0.01 and the cost is within 1%, which is about where PowerModelsADA's comparison stops.
"""

import argparse

import pyomo_dopf as dopf

STEPS = ("admm", "atc", "app")
CENTRAL = {"angle-admm": "btheta", "ac-areas": "ac"}
CASES = (
    "case14_ieee:2,case24_ieee_rts:4,case30_ieee:3,case39_epri:3,case57_ieee:2,case57_ieee:5,"
    "case73_ieee_rts:3,case118_ieee:3,case118_ieee:5,case179_goc:3,case300_ieee:4"
)
# Iterations of ADMM, ATC and APP in the comparison in PowerModelsADA's manual: DC, and polar AC.
PUBLISHED = {
    "case14_ieee:2": ((15, 45, 21), (14, 28, 31)),
    "case24_ieee_rts:4": ((174, 60, 199), (97, 67, 207)),
    "case30_ieee:3": ((21, 45, 20), (24, 43, 25)),
    "case39_epri:3": ((69, 69, 64), (89, 1261, 873)),
    "case73_ieee_rts:3": ((75, 55, 79), (61, 58, 83)),
    "case179_goc:3": ((37, 27, 44), (66, 81, 166)),
    "case300_ieee:4": ((26, 58, 36), (66, 920, 77)),
    "case588_sdet:8": ((656, 655, 1156), (871, 1971, 1283)),
}


def rough(result, optimum):
    near = (
        each.iteration
        for each in result.progress
        if each.primal <= 0.01 and abs(each.objective / optimum - 1) <= 0.01
    )
    return next(near, "-")


def rows(method, case, time_limit):
    name, areas = case.split(":")
    net = dopf.read(f"pglib:{name}")
    optimum = dopf.solve(net, CENTRAL[method]).objective
    published = PUBLISHED[case][method == "ac-areas"] if case in PUBLISHED else "---"
    for step, theirs in zip(STEPS, published, strict=True):
        result = dopf.solve(net, method, areas=int(areas), step=step, time_limit=time_limit)
        yield (
            f"{case:<20}{step:<6}{result.status:<16}{result.iterations:>10}{result.seconds:>9.1f}"
            f"{result.objective / optimum - 1:>8.0e}{result.max_violation:>11.0e}"
            f"{rough(result, optimum):>7}{theirs:>11}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", choices=list(CENTRAL), default="angle-admm")
    parser.add_argument("--cases", default=CASES)
    parser.add_argument("--time-limit", type=float, default=60)
    args = parser.parse_args()
    print(
        f"{'case:areas':<20}{'step':<6}{'status':<16}{'iterations':>10}{'seconds':>9}"
        f"{'gap':>8}{'violation':>11}{'rough':>7}{'published':>11}"
    )
    for case in args.cases.split(","):
        for row in rows(args.method, case, args.time_limit):
            print(row, flush=True)


if __name__ == "__main__":
    main()
