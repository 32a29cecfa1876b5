"""AC OPF by nodes: add a constraint to one bus, and solve on a star and centrally."""

import pyomo.environ as pyo

import pyomo_dopf as dopf
from pyomo_dopf.methods.nodal_sdp import solve_model
from pyomo_dopf.models import nodal

net = dopf.read("demo")
free = dopf.solve(net, "nodal-sdp")
print(f"as it is:    {free.objective:,.2f} $/h in {free.iterations} iterations")
largest = int(free.tables["generators"]["pg"].argmax())
unit, bus = net.generators.id[largest], net.buses.id[net.generators.bus[largest]]
cap = 0.8 * free.tables["generators"]["pg"][largest] / net.base_mva


def capped():
    """Any linear or quadratic constraint may go on a node's block."""
    model = nodal.build(net)
    node = model.node[bus]
    node.stator = pyo.Constraint(expr=node.pg[unit] ** 2 + node.qg[unit] ** 2 <= cap**2)
    return model


star = capped()
outcome = solve_model(net, star).verdict()
print(f"on the star: {outcome.objective:,.2f} $/h in {outcome.iterations} iterations")

central = capped()
pyo.SolverFactory("dopf.lazy", solver="ipopt").solve(central)
print(f"centrally:   {pyo.value(central.objective):,.2f} $/h")
assert outcome.status == "solved"
assert abs(outcome.objective / pyo.value(central.objective) - 1) < 1e-5
