"""A unit commitment in two zones, where one caps a unit's energy over the horizon.

The cap is an ordinary constraint in that zone's block, so it holds centrally and apart.
"""

import pyomo.environ as pyo

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.central.lazy_integer import solve_integer_lazily
from pyomo_dopf.algorithms.integer.release_and_fix import release_and_fix
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.grid.commitment.generator import generate
from pyomo_dopf.grid.commitment.zones import make_zones
from pyomo_dopf.models import zonal_isf

HOURS = 3
instance = generate(dopf.read("demo"), HOURS)
zones = make_zones(instance, dopf.partition(instance.net, 2).index)
units = zones[0].instance.net.generators
largest, cap = int(units.id[units.pmax.argmax()]), 0.25 * HOURS * units.pmax.max()

costs = []
for driver in (solve_integer_lazily, release_and_fix):
    m = zonal_isf.build(zones)
    energy = sum(m.zone[1].pg[largest, t] for t in range(HOURS))
    m.zone[1].fuel_cap = pyo.Constraint(expr=energy <= cap)
    outcome, bound = driver(m, Monitor())
    print(f"{driver.__name__}: {outcome.status}, ${outcome.objective:,.0f}, bound ${bound:,.0f}")
    print(f"  generator {largest}: {100 * pyo.value(energy):.0f} of {100 * cap:.0f} MWh")
    assert outcome.status == "solved"
    assert 0.8 * cap < pyo.value(energy) <= cap + 1e-5
    costs.append(outcome.objective)
assert costs[1] < 1.03 * costs[0]
