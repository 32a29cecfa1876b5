"""An emissions cap across the Kron-reduced areas, solved apart and centrally.

Each area states its own emissions. Only their sum is linked, and its dual is the carbon price.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_dopf as dopf
from pyomo_dopf.models import kron_ptdf

net = dopf.read("demo")
rates = np.random.default_rng(0).uniform(0, 1, len(net.generators))
tonnes_per_mwh = dict(zip(net.generators.id.tolist(), rates.tolist(), strict=True))

m = kron_ptdf.build(net, dopf.partition(net, 3))
for area in m.area.values():
    area.emissions = pyo.Expression(
        expr=sum(tonnes_per_mwh[k] * net.base_mva * area.pg[k] for k in area.pg)
    )
emissions = sum(area.emissions for area in m.area.values())
pyo.SolverFactory("dopf.admm").solve(m)
m.cap = pyo.Constraint(expr=emissions <= 0.95 * pyo.value(emissions))

costs = []
for driver in ("dopf.admm", "dopf.lazy"):
    pyo.assert_optimal_termination(pyo.SolverFactory(driver).solve(m))
    costs.append(pyo.value(m.objective))
    print(
        f"{driver}: {costs[-1]:,.2f} $/h, {pyo.value(emissions):,.1f} t/h, {-m.dual[m.cap]:.2f} $/t"
    )
assert abs(costs[0] / costs[1] - 1) < 1e-6
