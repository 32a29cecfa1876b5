"""The problems with a closed form: injections (15) and buses (17)."""

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.models.forms.components.arrays import ANGLE, QUANTITIES, REACTIVE, REAL, VOLTAGE
from pyomo_dopf.solvers.native.compiled import kernel

_MOST_STEPS = 30


@kernel
def solve_injections(
    links: Ints, terms: Floats, segments: Floats, target: Floats, weights: Floats, x: Floats
) -> float:
    """Put in `x` the links that minimise each injection's cost plus its penalty; return the cost.

    The arguments are the arrays of `Injections`.
    """
    total = 0.0
    for k in range(len(links)):
        own, tied, segment, last = links[k, 0], links[k, 1], links[k, 2], links[k, 3]
        power, gain, offset = terms[k, 0], terms[k, 1], terms[k, 2]
        weight, pull = weights[own], weights[own] * target[own]
        if tied >= 0:
            weight += weights[tied] * gain * gain
            pull += weights[tied] * gain * (target[tied] - offset)
        while True:
            best = max((pull - segments[segment, 2]) / (weight + 2 * segments[segment, 3]), power)
            power = min(best, segments[segment, 0])
            if segment == last or best <= power:
                break
            segment += 1
        x[own] = power
        if tied >= 0:
            x[tied] = gain * power + offset
        total += segments[segment, 1] + power * (
            segments[segment, 2] + power * segments[segment, 3]
        )
    return total


@kernel
def sum_at_nodes(slot: Ints, factor: Floats, state: Floats, sums: Floats) -> None:
    """Add up `factor * state` over the links of each slot."""
    for k in range(len(sums)):
        sums[k] = 0.0
    for link in range(len(slot)):
        sums[slot[link]] += factor[link] * state[link]


@kernel
def solve_nodes(
    nodes: Floats,
    squared: bool,
    totals: Floats,
    slot: Ints,
    is_power: Floats,
    response: Floats,
    state: Floats,
    values: Floats,
    z: Floats,
) -> None:
    """Put in `z` the links nearest `state` that agree on each node's voltage and balance it.

    `values` comes with the sums of the powers drawn and of the weighted voltages and angles, and
    leaves with each node's two prices, its voltage link and its angle. `totals` holds, for a
    power, the weight of an imbalance, and otherwise the sum of the links' weights.
    """
    for node in range(len(nodes)):
        first = QUANTITIES * node
        p, q, v, angle = first + REAL, first + REACTIVE, first + VOLTAGE, first + ANGLE
        short_p, short_q = values[p] + nodes[node, 0], values[q] + nodes[node, 1]
        g, b = nodes[node, 2], -nodes[node, 3]
        # The imbalance costs `slope * v² + curve * v⁴ / 2`, and the links pull on v or on v².
        slope = g * totals[p] * short_p + b * totals[q] * short_q
        curve = g * g * totals[p] + b * b * totals[q]
        if totals[v] + curve == 0:
            link = 1.0
        elif squared:
            link = (values[v] - slope) / (totals[v] + curve)
        elif totals[v] == 0:
            link = max(-slope / curve, 0.0) ** 0.5
        else:
            link = values[v] / totals[v]
            for _ in range(_MOST_STEPS):
                stiffness = totals[v] + 2 * (slope + curve * link * link)
                step = (values[v] - stiffness * link) / (
                    max(stiffness, totals[v]) + 4 * curve * link * link
                )
                link += step
                if abs(step) < 1e-13:
                    break
        link = min(max(link, nodes[node, 4]), nodes[node, 5])
        square = link if squared else link * link
        values[p], values[q] = (
            (short_p + g * square) * totals[p],
            (short_q + b * square) * totals[q],
        )
        values[v], values[angle] = link, values[angle] / totals[angle] if totals[angle] else 0.0
    for k in range(len(slot)):
        z[k] = is_power[k] * state[k] + response[k] * values[slot[k]]


@kernel
def measure(
    s: Floats, x: Floats, z: Floats, weights: Floats, reach: Floats, is_power: Floats
) -> tuple[float, float, float, float]:
    """The worst mismatch and the highest price of a power, then two sums over the mismatch.

    They are its worth at the prices, and the prices' errors times how far their links may yet move.
    """
    worst, dearest, priced, unsettled = 0.0, 0.0, 0.0, 0.0
    for k in range(len(x)):
        mismatch, price = x[k] - z[k], weights[k] * (s[k] - z[k])
        worst, dearest = max(worst, abs(mismatch)), max(dearest, is_power[k] * abs(price))
        priced += price * mismatch
        unsettled += weights[k] * abs(mismatch) * (reach[k] + is_power[k] * abs(z[k]))
    return worst, dearest, priced, unsettled
