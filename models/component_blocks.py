"""Component ADMM with a changed line and a new kind of component, beside a central solve."""

import pyomo.environ as pyo

import pyomo_dopf as dopf
from pyomo_dopf.models import component

net = dopf.read("demo")
plain = dopf.solve(net, "component-admm")
model = component.build(net)

# The line that carries most may carry only nine tenths of that.
busiest = int(plain.branches.pf.idxmax())
line = model.line[busiest]
line.cap = pyo.Constraint(expr=line.pf <= 0.9 * plain.branches.pf[busiest] / net.base_mva)

# A 20 MVA inverter at the dearest bus, whose real power costs 5 $/MWh.
model.inverter = inverter = pyo.Block()
inverter.p, inverter.q = pyo.Var(bounds=(0, None)), pyo.Var()
inverter.rating = pyo.Constraint(expr=inverter.p**2 + inverter.q**2 <= (20 / net.base_mva) ** 2)
inverter.cost = pyo.Expression(expr=5 * net.base_mva * inverter.p)
component.connect(model, inverter, bus=int(plain.buses.lmp.idxmax()))

# Ipopt solves those two blocks in each iteration, and the kernels all the others.
result = dopf.solve(net, "component-admm", model=model, warm_start=plain)
print(f"as given: {plain.objective:,.2f} $/h in {plain.iterations} iterations")
print(f"changed:  {result.objective:,.2f} $/h in {result.iterations} iterations")
print(f"the inverter gives {net.base_mva * inverter.p.value:.1f} MW")

pyo.assert_optimal_termination(pyo.SolverFactory("dopf.lazy").solve(model))
print(f"centrally: {model.objective():,.2f} $/h")
assert result.solved and result.details["pyomo_blocks"] == 2
assert abs(result.objective / model.objective() - 1) < 1e-4
