"""A warm re-solve after a change of costs: our back ends beside Pyomo's persistent interfaces.

    python algorithms/block_solvers.py [--cases case1354_pegase,...]

The block is the case's PTDF model with the rows that bind. Reading the values is included.
"""

import argparse
import time

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.grid.costs import quadratic
from pyomo_dopf.models import ptdf
from pyomo_dopf.solvers.registry import make_solver

SOLVES = 30


def ours(model, name, costs):
    agent = Agent.of(model)
    solver = agent.attach(make_solver(agent.program, name))
    agent.start_rows()
    columns = agent.program.columns.of(model.pg.values())

    def solve(cost):
        linear = np.zeros(agent.size)
        linear[columns] = cost
        solver.set_linear_cost(linear)
        return solver.solve().objective

    return timed(solve, costs)


def pyomos(model, name, costs):
    solver = SolverFactory(name)

    def solve(cost):
        model.price.store_values(dict(zip(model.pg, cost.tolist(), strict=True)))
        return solver.solve(model).incumbent_objective

    return timed(solve, costs)


def timed(solve, costs):
    solve(costs[0])
    started = time.perf_counter()
    objective = [solve(cost) for cost in costs][-1]
    return (
        f"{1e3 * (time.perf_counter() - started) / len(costs):8.2f} ms, last cost {objective:.1f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", default="case1354_pegase")
    for case in parser.parse_args().cases.split(","):
        net = dopf.read(f"pglib:{case}")
        model = ptdf.build(net)
        pyo.SolverFactory("dopf.lazy").solve(model)
        base = np.array([quadratic(cost)[1] for cost in net.active.generators.cost])
        costs = base * np.random.default_rng(0).uniform(0.99, 1.01, (SOLVES, len(base)))
        model.price = pyo.Param(list(model.pg), initialize=0.0, mutable=True)
        model.objective.expr = sum(model.price[k] * model.pg[k] for k in model.pg)
        del model.dual
        for name, peer in (("highs", "highs"), ("gurobi", "gurobi_persistent")):
            print(f"{case} {name:<8} ours  {ours(model, name, costs)}")
            print(f"{case} {name:<8} Pyomo {pyomos(model, peer, costs)}")


if __name__ == "__main__":
    main()
