"""A limit on all that one area imports, and what it costs as that area's demand grows."""

import pyomo.environ as pyo

import pyomo_dopf as dopf
from pyomo_dopf.models import ptdf

net = dopf.read("demo")
m = ptdf.build(net)
free = dopf.solve(m)

area, lines = free.buses.area, free.branches
surplus = free.generators.groupby(free.generators.bus.map(area)).pg.sum()
inside = area == (surplus - free.buses.groupby("area").pd.sum()).idxmin()
inward = lines.to_bus.map(inside).astype(int) - lines.from_bus.map(inside).astype(int)
imports = sum(sign * dopf.flow(m, branch) for branch, sign in inward[inward != 0].items())
m.corridor = pyo.Constraint(expr=imports <= 0.9 * pyo.value(imports))

for growth in (1.0, 1.01, 1.02):
    for bus in area[inside].index:
        m.pd[bus] = growth * free.buses.pd[bus] / net.base_mva
    result = dopf.solve(m)  # Warm: nothing is built again.
    rent = -m.dual[m.corridor] / net.base_mva
    print(f"demand x{growth:.2f}: {result.objective:,.2f} $/h, the corridor {rent:.2f} $/MWh")
    assert result.solved and rent > 0 and result.objective > free.objective
