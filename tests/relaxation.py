"""Grids that try a relaxation, and an AC solution put into the relaxed model."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from pyomo_dopf.grid.demo import generate
from pyomo_dopf.grid.network import Storage
from pyomo_dopf.models import soc


def awkward(size, seed):
    """A random grid with a store, a loop, a jumper, reversed parallels and any angle limits."""
    net, draw = generate(size, seed), np.random.default_rng(seed)
    lines, buses = net.branches, net.buses
    again = lines.take(draw.integers(len(lines), size=3))
    more = again.columns() | {"id": len(lines) + 1 + np.arange(3), "x": again.x * [0.7, 2, 5]}
    more |= {"from_bus": again.to_bus, "to_bus": [*again.from_bus[:2], again.to_bus[2]]}
    lines = lines.with_rows(**more)
    count, has_impedance = len(lines), np.arange(len(lines)) != seed % (2 * size)

    def some(usual, *others):
        return draw.choice([usual] * len(others) + list(others), count)

    lines = replace(
        lines,
        r=lines.r * has_impedance,
        x=lines.x * has_impedance,
        rate_a=lines.rate_a * some(2.0, np.inf),
        tap=some(1.0, 0.99, 1.02),
        shift=some(0.0, -0.01, 0.02),
        angle_min=some(-0.3, -np.inf, -4.0, -2.0, -1.0),
        angle_max=some(0.2, np.inf, 5.0, 2.5, 1.2),
    )
    vmax = np.where(draw.random(size) < 0.2, np.inf, buses.vmax)
    buses = replace(buses, vmax=vmax, gs=draw.choice([0, 0.02], size))
    sizes = dict.fromkeys(["energy", "energy_max", "charge_max", "discharge_max", "rating"], (0.3,))
    losses = {"r": [0.1 * (seed % 2)], "x": [0.05], "qmin": [-0.1], "qmax": [0.1]}
    store = Storage(id=[1], name=[""], bus=[size - 1], **sizes, **losses)
    return replace(net, buses=buses, branches=lines, storage=store)


def worst_row(net, result, soft_limits=False):
    """The largest violation of the relaxed model at a result of `ac`, and where it is."""
    m, exact = soc.build(net, soft_limits), result.model
    for variable in exact.component_data_objects(pyo.Var):
        if (own := m.find_component(variable.name)) is not None:
            own.set_value(variable.value, skip_validation=True)
    v = {bus: exact.vm[bus].value * np.exp(1j * exact.va[bus].value) for bus in exact.vm}
    lines, given = net.branches, [(m.w[bus], abs(v[bus]) ** 2) for bus in v]
    for i, j in m.wr:
        rows = np.flatnonzero(
            (net.buses.id[lines.from_bus] == i) & (net.buses.id[lines.to_bus] == j)
        )
        k = min(rows, key=lambda k: np.hypot(lines.r[k], lines.x[k]))
        z, near = (
            lines.r[k] + 1j * lines.x[k] or 1e-5j,
            v[i] / lines.tap[k] / np.exp(1j * lines.shift[k]),
        )
        current, product = (near - v[j]) / z, v[i] * v[j].conj()
        s = abs(z) ** 0.5 * near * current.conj()
        numbers = product.real, product.imag, s.real, s.imag, abs(z * current**2)
        parts = m.wr, m.wi, m.series_p, m.series_q, m.series_loss
        given += [(part[i, j], number) for part, number in zip(parts, numbers, strict=True)]
    for k, square in m.storage_current.items():
        bus = net.buses.id[net.storage.bus[net.storage.id == k].item()]
        given.append((square, (m.ps[k].value ** 2 + m.qs[k].value ** 2) / abs(v[bus]) ** 2))
    for variable, number in given:
        variable.set_value(float(number), skip_validation=True)
    found = [(-row.slack(), row.name) for row in m.component_data_objects(pyo.Constraint)]
    for x in m.component_data_objects(pyo.Var):
        found += [
            (sign * (x.value - b), x.name) for sign, b in ((-1, x.lb), (1, x.ub)) if b is not None
        ]
    return max(found)
