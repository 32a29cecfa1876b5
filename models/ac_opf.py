"""AC optimal power flow with a constraint of one's own: a power factor for each generator."""

import pyomo.environ as pyo

import pyomo_dopf as dopf
from pyomo_dopf.models import ac
from pyomo_dopf.results.verify_ac import verify_ac

net = dopf.read("demo")
model = ac.build(net)
solver = pyo.SolverFactory("dopf.lazy")
pyo.assert_optimal_termination(solver.solve(model))
free = model.cost()

# No generator gives more than 0.1 p.u. of reactive power beyond 30% of its real output.
model.capability = pyo.Constraint(list(model.pg), rule=lambda m, g: m.qg[g] <= 0.3 * m.pg[g] + 0.1)
pyo.assert_optimal_termination(solver.solve(model))

violation = verify_ac(net, ac.point(model))
print(f"cost: {free:,.2f} $/h, and {model.cost():,.2f} with the capability curves")
print(f"largest violation of the AC equations: {violation.size:.1e} p.u.")
assert model.cost() > free and violation.size < 1e-6
