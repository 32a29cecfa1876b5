"""Four hours of the compact linearised model, with ramps and a voltage limit of one's own."""

import pyomo.environ as pyo

import pyomo_dopf as dopf
from pyomo_dopf.methods.base_point import base_point
from pyomo_dopf.models import lopf
from pyomo_dopf.results.verify_linear import verify_linear

net = dopf.read("demo")
base = base_point(net)  # One AC optimum serves all the hours.
demands = [net.scale_load(scale) for scale in (0.95, 0.98, 1.01, 0.97)]
RAMP = 0.25  # Per unit an hour.

model = pyo.ConcreteModel()
model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
model.hour = pyo.Block(range(len(demands)))
for block, demand in zip(model.hour.values(), demands, strict=True):
    lopf.add_network(block, demand, base, lopf.Options("c"))
    block.low_voltage = pyo.Constraint(expr=lopf.quantity(block, "vm", 7) <= 1.03)
model.ramp = pyo.Constraint(
    range(1, len(demands)),
    list(model.hour[0].pg),
    rule=lambda m, t, g: (-RAMP, m.hour[t].pg[g] - m.hour[t - 1].pg[g], RAMP),
)
model.objective = pyo.Objective(expr=sum(b.cost + b.move_cost for b in model.hour.values()))
pyo.assert_optimal_termination(pyo.SolverFactory("dopf.lazy").solve(model))

for (hour, block), demand in zip(model.hour.items(), demands, strict=True):
    point, price = lopf.point(block)[0], lopf.prices(block).real / net.base_mva
    print(f"hour {hour}: {block.cost():,.2f} $/h, {price.min():.2f} to {price.max():.2f} $/MWh")
    shared = block.parts.response.own_losses
    assert verify_linear(demand, base, point, own_losses=shared).size < 1e-5
