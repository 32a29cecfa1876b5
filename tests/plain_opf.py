"""DC OPF as a textbook writes it, with a whole network for every outage, and cases for it."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from pyomo_dopf.grid import topology
from pyomo_dopf.grid.demo import generate
from pyomo_dopf.grid.network import PolynomialCost, Storage


def with_storage(net, buses, **columns):
    """The network with a store of 40 MWh and 20 MW, half full, at each of these bus rows."""
    count = len(buses)
    usual = {"energy": 0.2, "energy_max": 0.4, "charge_max": 0.2, "discharge_max": 0.2}
    given = {name: np.resize(value, count) for name, value in (usual | columns).items()}
    stores = Storage(id=np.arange(count) + 1, name=[""] * count, bus=buses, **given)
    return replace(net, storage=stores)


def random_case(buses, seed, storage=False, ramps=False):
    """A congested grid with linear costs, and uneven emergency ratings."""
    net, draw = generate(buses, seed), np.random.default_rng(seed)
    units, lines = net.generators, net.branches
    costs = [PolynomialCost(cost.coefficients[:2]) for cost in units.cost]
    units = replace(units, cost=costs)
    if ramps:
        up, down = units.pmax * draw.uniform(0.05, 0.4, (2, len(units)))
        known = draw.random(len(units)) < 0.3
        rates = {"ramp_up": up, "ramp_down": down, "initial_power": units.pmax / 2}
        units = replace(units, **rates, has_initial_power=known)
    lines = replace(lines, rate_c=lines.rate_a * draw.uniform(1.0, 2.5, len(lines)))
    net = replace(net, generators=units, branches=lines)
    if not storage:
        return net
    return with_storage(
        net,
        draw.integers(0, buses, 2),
        charge_efficiency=[0.9, 1.0],
        discharge_efficiency=[0.8, 0.95],
        retention=[1.0, 0.97],
        final_energy=[0.0, 0.25],
        energy_min=[0.0, 0.05],
        standby=[0.01, 0.0],
        rating=[0.15, np.inf],
        discharge_cost=[0.0, 150.0],
        charge_ramp_up=[np.inf, 0.08],
        discharge_ramp_down=[np.inf, 0.05],
    )


def plain_cost(net, scales=(1.0,), secure=False, soft=False):
    """The least cost, or None if there is no dispatch. Hours are whole, and the MVA base is 100."""
    buses, units, lines, stores = net.buses, net.generators, net.branches, net.storage
    every, hours = np.arange(len(lines)), range(len(scales))
    outages = [q for q in every if secure and not topology.islands(net, every != q).any()]
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.VarList(), pyo.ConstraintList()

    def new(lower=None, upper=None):
        variable = m.x.add()
        variable.bounds = lower, upper
        return variable

    def within(lower, body, upper):
        if np.isfinite(lower) or np.isfinite(upper):
            m.rows.add((float(lower), body, float(upper)))

    cost, energy = 0, list(stores.energy)
    last = [
        p if known else None
        for p, known in zip(units.initial_power, units.has_initial_power, strict=True)
    ]
    rates = [[0.0, 0.0] for _ in stores.id]
    for t in hours:
        load = scales[t] * buses.pd + buses.gs
        power = list(-load)
        for g, bus in enumerate(units.bus):
            output = new(units.pmin[g], units.pmax[g])
            if last[g] is not None and len(scales) > 1:
                within(-units.ramp_down[g], output - last[g], units.ramp_up[g])
            last[g], power[bus] = output, power[bus] + output
            cost += units.cost[g].coefficients[0] + units.cost[g].coefficients[1] * output
        for s, bus in enumerate(stores.bus):
            charge, discharge = new(0, stores.charge_max[s]), new(0, stores.discharge_max[s])
            within(-np.inf, charge - rates[s][0], stores.charge_ramp_up[s])
            within(-stores.discharge_ramp_down[s], discharge - rates[s][1], np.inf)
            rates[s], output = [charge, discharge], discharge - charge - stores.standby[s]
            within(-stores.rating[s], output, stores.rating[s])
            gained = (
                stores.charge_efficiency[s] * charge - discharge / stores.discharge_efficiency[s]
            )
            energy[s] = (stores.retention[s] if t else 1) * energy[s] + gained
            least = max(stores.energy_min[s], stores.final_energy[s] * (t == hours[-1]))
            within(least, energy[s], stores.energy_max[s])
            power[bus] += output
            cost += stores.discharge_cost[s] * discharge
        overload = [new(0, None if soft else 0) for _ in every]
        cost += 2e5 * sum(overload)
        for bus in range(len(buses) * soft):
            forced = units.pmin[units.bus == bus].sum()
            shed = new(0, max(load[bus], 0) + stores.standby[stores.bus == bus].sum())
            spill = new(0, forced + max(-load[bus], 0))
            power[bus] += shed - spill
            cost += 1e6 * (shed + spill)
        for lost in (None, *outages):
            angle, left = [new(0, 0), *(new() for _ in buses.id[1:])], list(power)
            for k in every[every != lost]:
                start, end, slope = (
                    lines.from_bus[k],
                    lines.to_bus[k],
                    1 / (lines.x[k] * lines.tap[k]),
                )
                flow = slope * (angle[start] - angle[end] - lines.shift[k])
                left[start], left[end] = left[start] - flow, left[end] + flow
                rating = lines.rate_a[k] if lost is None else lines.rate_c[k]
                for sign, turn in ((1, lines.angle_max[k]), (-1, -lines.angle_min[k])):
                    by_angle = slope * (turn - sign * lines.shift[k]) if lost is None else np.inf
                    within(-np.inf, sign * flow - overload[k], min(rating, by_angle))
            for surplus in left:
                m.rows.add(surplus == 0)
    m.cost = pyo.Objective(expr=cost)
    results = pyo.SolverFactory("appsi_highs").solve(m, load_solutions=False)
    return results.problem.upper_bound if pyo.check_optimal_termination(results) else None
