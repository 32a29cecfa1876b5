"""A penalty rule of your own, on the phase-angle model."""

import pyomo.environ as pyo

import pyomo_dopf as dopf
from pyomo_dopf.models import angle_areas


class Ramp(dopf.PenaltyRule):
    """Doubles the penalty every 25 iterations for as long as the links lag behind the prices."""

    def update(self, iterate, residuals):
        if iterate.number % 25 == 0 and residuals.ratio > 10:
            return 2 * iterate.weight
        return None


net = dopf.read("demo")
optimum = dopf.solve(net, "btheta").objective
for rule in (Ramp(), dopf.ResidualBalancing()):
    m = angle_areas.build(net)
    results = pyo.SolverFactory("dopf.admm").solve(m, penalty=rule, tol=1e-4)
    pyo.assert_optimal_termination(results)
    gap = pyo.value(m.objective) / optimum - 1
    print(f"{type(rule).__name__}: {results.solver.iterations} iterations, gap {gap:.0e}")
    assert abs(gap) < 1e-4
