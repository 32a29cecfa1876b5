"""A unit commitment in two zones, where one caps a unit's energy and takes on a data centre.

The cap is an ordinary constraint in that zone's block, so it holds centrally and apart.
"""

import pyomo.environ as pyo

import pyomo_dopf as dopf
from pyomo_dopf.models import commitment

HOURS = 3
net = dopf.read("demo")
zones = dopf.partition(net, 2).to_dict()
units = net.generators
row = units.pmax.argmax()
largest, bus = int(units.id[row]), int(net.buses.id[units.bus[row]])
cap = 0.25 * HOURS * units.pmax[row]

m = commitment.build(net, zones, hours=HOURS)
zone = next(block for block in m.zone.values() if (bus, 0) in block.pd)
energy = sum(zone.pg[largest, t] for t in range(HOURS))
zone.fuel_cap = pyo.Constraint(expr=energy <= cap)
# The data centre needs 30 MWh, in whichever hours it is cheapest.
zone.work = pyo.Var(range(HOURS), bounds=(0, 0.2))
zone.work_done = pyo.Constraint(expr=sum(zone.work.values()) == 0.3)
dopf.inject(m, bus, [-power for power in zone.work.values()])

costs = []
for method in ("central", "zonal-admm"):
    result = dopf.solve(m, method)
    burnt = result.dispatch.loc[largest].sum()
    print(f"{method}: {result.status}, ${result.objective:,.0f}, gap {result.details['gap']:.2%}")
    print(f"  generator {largest}: {burnt:.0f} of {100 * cap:.0f} MWh")
    print("  data centre:", [round(100 * power.value) for power in zone.work.values()], "MW")
    assert result.solved
    assert 80 * cap < burnt <= 100 * cap + 1e-3
    costs.append(result.objective)
assert costs[1] < 1.03 * costs[0]
