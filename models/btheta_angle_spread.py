"""The central B-theta model: add a constraint on angles, and read a price."""

import math

import pyomo.environ as pyo

import pyomo_dopf as dopf
from pyomo_dopf.models import btheta

net = dopf.read("demo")
m = btheta.build(net)
solver = pyo.SolverFactory("dopf.lazy")
solver.solve(m)
free_cost = pyo.value(m.objective)

# Narrow the widest angle across the grid by a fiftieth.
low, high = (pick(m.va.values(), key=pyo.value) for pick in (min, max))
spread = 0.98 * (high.value - low.value)
m.stability = pyo.Constraint(expr=high - low <= spread)
pyo.assert_optimal_termination(solver.solve(m))

print(f"{high.name} - {low.name} <= {math.degrees(spread):.1f} degrees")
print(f"cost {free_cost:,.2f} -> {pyo.value(m.objective):,.2f} $/h")
print(f"price at bus 1: {m.dual[m.balance[1]] / net.base_mva:.2f} $/MWh")
assert pyo.value(m.objective) >= free_cost
