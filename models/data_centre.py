"""Where to put a data centre: its load at three sites is for the market to choose.

Each site is a variable in its own area's block, and the demand for computing is a link.
"""

import pyomo.environ as pyo

import pyomo_dopf as dopf
from pyomo_dopf.models import kron_ptdf

SITES, MW, MOST = (7, 20, 41), 90.0, 50.0

net = dopf.read("demo")
areas = dopf.partition(net)
m = kron_ptdf.build(net, areas)
before = dopf.solve(m)

loads = {}
for bus in SITES:
    loads[bus] = pyo.Var(bounds=(0, MOST / net.base_mva))
    m.area[areas.to_dict()[bus]].add_component(f"servers_{bus}", loads[bus])
    dopf.inject(m, bus, -loads[bus])
m.computing = pyo.Constraint(expr=sum(loads.values()) == MW / net.base_mva)

result = dopf.solve(m)
for bus in SITES:
    drawn, price = -result.buses.injected[bus], result.buses.lmp[bus]
    print(f"bus {bus}: {drawn:5.1f} MW, at {price:.2f} $/MWh")
print(f"it adds {result.objective - before.objective:,.2f} $/h; {result.status}")
assert result.solved
assert abs(result.objective / dopf.solve(m, "central").objective - 1) < 1e-6
