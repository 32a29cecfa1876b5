"""Storage over several hours, on top of the area blocks.

Each hour is one Kron model. A battery is a generator that may go negative, and its state of
charge ties its area's hours together. Each area, with all its hours, is one agent.
"""

import pyomo.environ as pyo

import pyomo_dopf as dopf
from pyomo_dopf.models import kron_ptdf

LOAD = [0.7, 0.75, 0.9, 1.0, 0.95, 0.8]
BUS, MW, MWH = 10, 40.0, 80.0

net = dopf.read("demo").with_generator(BUS, pmin=-MW, pmax=MW, name="battery")
battery, areas = int(net.generators.id[-1]), dopf.partition(net)
home, hours = areas.to_dict()[BUS], range(len(LOAD))

m = pyo.ConcreteModel()
m.hour = pyo.Block(hours, rule=lambda _, t: kron_ptdf.build(net.scale_load(LOAD[t]), areas))
output = [net.base_mva * m.hour[t].area[home].pg[battery] for t in hours]

m.storage = pyo.Block()
m.storage.energy = energy = pyo.Var(hours, bounds=(0, MWH))
m.storage.charge = pyo.Constraint(
    hours, rule=lambda _, t: energy[t] == energy[(t - 1) % len(hours)] - output[t]
)

agents = {label: [m.hour[t].area[label] for t in hours] for label in areas.labels}
agents[home].append(m.storage)
apart = pyo.SolverFactory("dopf.admm").solve(m, agents=list(agents.values()))
pyo.assert_optimal_termination(apart)
for t in hours:
    print(f"hour {t}: battery {pyo.value(output[t]):6.1f} MW, {energy[t].value:5.1f} MWh")

without = sum(dopf.solve("demo", load_scale=scale).objective for scale in LOAD)
print(f"cost {apart.outcome.objective:,.2f} $, against {without:,.2f} $ with no battery")
central = pyo.SolverFactory("dopf.lazy").solve(m)
assert abs(apart.outcome.objective / central.outcome.objective - 1) < 1e-6
assert apart.outcome.objective < without
