"""A battery of one's own over six hours, in a dispatch by area that survives any line's loss.

The case's own storage needs none of this; here the battery has a rule that it lacks, a limit on
how much it may cycle.
"""

import pyomo.environ as pyo

import pyomo_dopf as dopf
from pyomo_dopf.models import kron_ptdf

LOAD = [0.5, 0.6, 0.9, 1.1, 1.0, 0.7]
BUS, POWER, ENERGY, CYCLED = 10, 0.4, 0.8, 0.6  # Per unit, and per-unit hours.

net = dopf.read("demo")
areas, hours = dopf.partition(net), range(len(LOAD))
m = kron_ptdf.build(net, areas, security=True, profile=LOAD, soft_limits=True)
without = dopf.solve(m)

b = m.area[areas.to_dict()[BUS]].battery = pyo.Block()
b.charge, b.discharge = pyo.Var(hours, bounds=(0, POWER)), pyo.Var(hours, bounds=(0, POWER))
b.energy = pyo.Var(hours, bounds=(0, ENERGY))
b.state = pyo.Constraint(
    hours,
    rule=lambda b, t: (
        b.energy[t] == b.energy[(t - 1) % len(hours)] + 0.9 * b.charge[t] - b.discharge[t]
    ),
)
b.wear = pyo.Constraint(expr=sum(b.discharge.values()) <= CYCLED)
dopf.inject(m, BUS, [b.discharge[t] - b.charge[t] for t in hours])

result = dopf.solve(m)
print(result.table("prices").loc[BUS, ["period", "injected", "lmp"]].round(2))
print(f"cost {result.objective:,.2f} $, against {without.objective:,.2f} $ with no battery")
print(f"{len(result.table('binding'))} limits bind, under {result.details['outages']} outages")
assert result.solved and result.objective < without.objective
assert abs(result.objective / dopf.solve(m, "central").objective - 1) < 1e-6
