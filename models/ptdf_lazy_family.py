"""A lazy family of your own on the central PTDF model.

No two generators together may exceed a limit, so that losing any pair is survivable. That is a
row for every pair; the family finds the violated ones without building any.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_dopf as dopf
from pyomo_dopf.models import ptdf


class PairLimits(dopf.Family):
    def __init__(self, outputs, limit):
        self.first, self.second = np.triu_indices(len(outputs), k=1)
        super().__init__(outputs, lower=-np.inf, upper=np.full(len(self.first), limit))

    def values(self, x):
        return x[self.first] + x[self.second]

    def rows(self, keys):
        matrix = np.zeros((len(keys), len(self.variables)))
        for members in (self.first, self.second):
            matrix[np.arange(len(keys)), members[keys]] = 1.0
        return matrix, np.zeros(len(keys))


def largest_pair(model):
    return sum(sorted(unit.value for unit in model.pg.values())[-2:])


m = ptdf.build(dopf.read("demo"))
solver = pyo.SolverFactory("dopf.lazy")
solver.solve(m)
limit = 0.95 * largest_pair(m)

family = PairLimits(list(m.pg.values()), limit)
m.pairs = dopf.LazyConstraint(family)
pyo.assert_optimal_termination(solver.solve(m))

print(f"{len(m.pairs)} of {len(family.first)} rows needed; cost {pyo.value(m.objective):,.2f} $/h")
assert largest_pair(m) <= limit + 1e-6
