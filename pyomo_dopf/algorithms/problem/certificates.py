"""Proofs of optimality, infeasibility and unboundedness, on the model as the user stated it.

Nothing here knows how a point or a ray was found. Each test compares a sum with the size of its
own terms, so no change of units moves it. Each agent checks its own rows and columns; only the
links' sums and a few scalars travel. All processes must call each function together.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.row_set import RowSet
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.tangent import tangent_of
from pyomo_dopf.algorithms.problem.units import Units
from pyomo_dopf.algorithms.run.coordinator import Multipliers
from pyomo_dopf.base.arrays import Floats, Matrix, excess, largest
from pyomo_dopf.base.matrices import magnitudes_times, reciprocal_sums

# A value counts as at most this many units, lest a runaway point excuse a violation or a gap.
_CEILING, _ROUNDING_CEILING = 1e3, 1e6
# The floors of a row's terms count in full while their mean is within this of their harmonic mean.
_UNEVEN = 30.0
_LEAST_FLOOR = 1e-5
_ROUNDING = 1e-12
# A bound this many sizes away counts as none: no method's duals are exact enough to lean on it.
_FAR = 1e3
# What is left of a sum whose terms cancel in a ray, as a share of those terms.
_CANCELLED = 1e-9
# Where a sum does not cancel, a proof of infeasibility covers a ball of this many generous units.
_REACH = 1e7
# A ray is tried as it is, and then without its entries below these shares of the largest.
_DUST = (0.0, 1e-10, 1e-7, 1e-4)
# A row with no variables has no scale.
_EMPTY_ROW = 1e-9
_OF_A_PROOF = "the totals of a proof that there is no optimum"


@dataclass(frozen=True)
class Tolerance:
    """The share of its own terms by which a row may be out, and the relative duality gap.

    A row may also be out by no more than `absolute`, in its own units. Zero has no size, so a value
    counts as at least the share `floor` of its unit, and the cost as `cost_floor` of its own.
    """

    violation: float
    gap: float
    absolute: float = np.inf
    floor: float = 1e-2
    cost_floor: float = 1e-2

    def times(self, factor: float) -> "Tolerance":
        """A looser tolerance."""
        looser = factor * self.violation, factor * self.gap, factor * self.absolute
        return Tolerance(*looser, self.floor, self.cost_floor)


@dataclass(frozen=True)
class Check:
    """What holds at a point. `gap` is the most that its cost can be above the optimum.

    The gap is infinite if the duals are not feasible. It is local if the problem is not convex.
    """

    cost: float
    feasible: bool
    gap: float
    optimal: bool


def value_sizes(structure: Structure, units: Units, floor: float) -> list[Floats]:
    """How much each variable counts for in the size of a row, whatever the row's other terms."""
    pairs = zip(structure.agents, units.columns, strict=True)
    return [_sizes(agent, unit, floor)[0] for agent, unit in pairs]


def _sizes(agent: Agent, unit: Floats, floor: float) -> Floats:
    """What each value counts for toward a tolerance, toward rounding, and at least if it is 0."""
    program, x = agent.program, np.abs(agent.x)
    # A fixed or integer value is exact, so it excuses nothing in its rows.
    floors = floor * unit * ((program.lower < program.upper) & ~program.integer)
    size = np.clip(x, _LEAST_FLOOR * floors, _CEILING * unit)
    return np.array([size, np.minimum(x, _ROUNDING_CEILING * unit), floors])


def check_point(structure: Structure, units: Units, tolerance: Tolerance) -> Check:
    """Test the agents' points and duals for primal and dual feasibility, and for their gap."""
    comm, links = structure.comm, structure.links
    pairs = zip(structure.agents, units.columns, strict=True)
    sizes = [_sizes(agent, unit, tolerance.floor) for agent, unit in pairs]
    by_agent = zip(structure.matrices, structure.points, sizes, strict=True)
    terms = [_row_terms(*each) for each in by_agent]
    prices = structure.multipliers()[0]
    on_links = _Rows(
        _link_terms(structure, np.sum(terms, axis=0)), links.lower, links.upper, prices, tolerance
    )
    sums, worst, doubt = np.zeros(4), on_links.excess, 0.0
    for number, agent in enumerate(structure.agents):
        size, rounded, _ = sizes[number]
        program, x, shared = agent.program, agent.x, structure.matrices[number]
        tangent = tangent_of(agent)
        # SciPy takes long over a sparse matrix with no rows.
        matrix = tangent.matrix if tangent.matrix.shape[0] else np.zeros((0, len(x)))
        own = _row_terms(matrix, x, sizes[number])
        rows = _Rows(own, tangent.lower, tangent.upper, tangent.duals, tolerance)
        outside = excess(x, program.lower, program.upper) / np.maximum(
            size, tolerance.floor * units.columns[number]
        )
        fractional = np.abs(x - x.round())[program.integer] / max(tolerance.violation, 1e-5)
        worst = max(worst, rows.excess, largest(outside) / tolerance.violation, largest(fractional))

        reduced = tangent.gradient - matrix.T @ rows.duals - shared.T @ on_links.duals
        slopes = tangent.slope_size + magnitudes_times(program.quadratic, rounded)
        scale = slopes + magnitudes_times(matrix.T, np.abs(rows.duals))
        scale += magnitudes_times(shared.T, np.abs(on_links.duals))
        gain = np.maximum(np.abs(reduced) - _ROUNDING * scale, 0.0)
        room = np.abs(np.where(reduced > 0, x - program.lower, program.upper - x))
        reach = np.abs(x) + units.columns[number]
        # With no bound near, a reduced cost must vanish: beside its terms, or beside the cost.
        is_far = room > _FAR * reach
        unexplained = is_far & (gain > max(tolerance.gap, tolerance.violation / 10) * scale)
        if unexplained.any():
            # One that is as large as the variable's own cost is no rounding, so it counts far out.
            is_real = (gain > slopes / 100) & (np.abs(program.linear) > 0)
            furthest = 10 * np.where(is_real, np.abs(x) + units.generous[number], reach)
            # Whatever its unit, a variable can move until it is a leading term of one of its rows.
            # A curved row's tangent says nothing of so long a move.
            on_rows = rows.shares(matrix) * (not program.nonlinear_constraints)
            shares = on_rows + on_links.shares(shared)
            furthest = np.maximum(furthest, 1 / np.where(shares > 0, shares, np.inf))
            doubt = max(doubt, largest((gain * np.minimum(room, furthest))[unexplained]))
        gap = rows.gaps.sum() + gain @ np.where(is_far, reach, room)
        sums += (tangent.cost, program.constant, slopes @ np.minimum(np.abs(x), size), gap)
    told = comm.about("the cost, its fixed and variable parts, and the duality gap")
    cost, constant, cost_terms, gap = told.sum(sums).tolist()
    worst, doubt = comm.about("the residuals").max(np.array([worst, doubt])).tolist()
    allowed = tolerance.gap * cost_size(
        cost, constant, cost_terms, tolerance.cost_floor * units.least_cost
    )
    (of_links,) = structure.sums.totals("the duality gap", on_links.gaps)
    gap = gap + of_links + doubt if doubt <= allowed else np.inf
    feasible = worst <= 1 and bool(np.isfinite(cost))
    return Check(cost, feasible, gap, feasible and gap - doubt <= allowed)


def cost_size(cost: float, constant: float, terms: float, least: float) -> float:
    """What a gap is measured against. No constant inflates it, and no cancelling empties it."""
    return max(min(abs(cost), abs(cost - constant)), 1e-3 * terms, least)


def _row_terms(matrix: Matrix, x: Floats, sizes: Floats) -> Floats:
    """For each row, sums that add up over agents: see `_Rows`."""
    totals = magnitudes_times(matrix, sizes.T).T
    return np.vstack([matrix @ x, totals, reciprocal_sums(matrix, sizes[2])])


def _link_terms(structure: Structure, own: Floats) -> Floats:
    """`_row_terms` over all processes."""
    if not structure.comm.private:
        return structure.sums.sum(own, "the links' terms, and their sizes")
    # Sizes are rounded down, so doubling the reciprocals keeps the test at least as strict.
    sizes = structure.sums.sizes(own[1:] * np.array([1, 1, 1, 2, 1])[:, None])
    return np.vstack([structure.sums.sum(own[0], "the links' terms"), sizes])


class _Rows:
    """Rows at a point: the worst violation over its allowance, and their parts of the gap."""

    def __init__(
        self, terms: Floats, lower: Floats, upper: Floats, duals: Floats, tolerance: Tolerance
    ) -> None:
        values, sizes, magnitudes, floors, reciprocals, counts = terms
        # One variable whose unit is overrated must not excuse the whole row.
        harmonic = counts**2 / np.where(counts > 0, reciprocals, 1.0)
        sizes = np.maximum(sizes, np.minimum(floors, _UNEVEN * harmonic))
        allowed = np.minimum(tolerance.violation * sizes, tolerance.absolute)
        allowed = np.where(sizes > 0, allowed + _ROUNDING * magnitudes, _EMPTY_ROW)
        self.excess = largest(excess(values, lower, upper) / allowed)
        room = np.abs(values - np.where(duals > 0, lower, upper))
        self._sizes = np.maximum(sizes, magnitudes)
        # Any duals may serve in a proof, so one that leans on a far or missing bound is left out.
        near = (room <= _FAR * self._sizes) & (sizes > 0)
        self.duals = np.where(near, duals, 0.0)
        room = np.maximum(room - _ROUNDING * magnitudes, 0.0)
        self.gaps = np.abs(self.duals) * np.where(near, room, 0.0)

    def shares(self, matrix: Matrix) -> Floats:
        """For each column, the shares of these rows' sizes that a step of 1 makes, added up."""
        return magnitudes_times(matrix.T, 1 / np.where(self._sizes > 0, self._sizes, np.inf))


def crossed_bounds(structure: Structure, units: Units) -> Multipliers | None:
    """Weights of 1 on the rows that no value can meet; None if all bounds are in order."""

    def crossed(lower: Floats, upper: Floats, unit: Floats | float = 0.0) -> Floats:
        size = np.minimum(np.abs(lower), np.abs(upper)) + unit
        return (lower - upper > np.maximum(_CANCELLED * size, _ROUNDING)).astype(float)

    links = crossed(structure.links.lower, structure.links.upper)
    rows = [crossed(agent.rows.lower, agent.rows.upper) for agent in structure.agents]
    pairs = zip(structure.agents, units.columns, strict=True)
    columns = [crossed(a.program.lower, a.program.upper, unit) for a, unit in pairs]
    found = structure.comm.about("whether any bounds cross").largest(
        any(each.any() for each in (links, *rows, *columns))
    )
    return (links, rows) if found else None


def farkas_ray(structure: Structure, units: Units, guess: Multipliers) -> Multipliers | None:
    """The weights, cleaned and in proportion to their rows' sizes, if they prove infeasibility.

    They do if the weighted rows ask for more than any point within the bounds gives.
    """
    comm, agents = structure.comm, structure.agents
    shared = zip(structure.matrices, units.columns, strict=True)
    sizes = [
        structure.sums.sizes(np.sum([magnitudes_times(m, unit) for m, unit in shared], axis=0))
    ]
    sizes += [magnitudes_times(a.matrix, u) for a, u in zip(agents, units.columns, strict=True)]
    sizes = [np.where(each > 0, each, _EMPTY_ROW / _CANCELLED) for each in sizes]
    held = [structure.links, *(agent.rows for agent in agents)]
    weights = [_leaning(*each) for each in zip(held, (guess[0], *guess[1]), strict=True)]
    for prices, *local in _cleaned(structure, weights, sizes):
        mine = np.zeros(4)
        for number, (agent, own) in enumerate(zip(agents, local, strict=True)):
            matrix, program = structure.matrices[number], agent.program
            slope = matrix.T @ prices + agent.matrix.T @ own
            scale = magnitudes_times(matrix.T, np.abs(prices))
            scale += magnitudes_times(agent.matrix.T, np.abs(own))
            slope[np.abs(slope) <= _CANCELLED * scale] = 0.0
            end = np.where(slope > 0, program.upper, program.lower)
            leak = np.isinf(end) * slope * units.generous[number]
            end = np.where(np.isinf(end), 0.0, end)
            mine[:2] += _asked(agent.rows, own, sizes[number + 1]).sum(axis=1)
            terms = scale @ units.generous[number]
            mine += (-slope @ end, np.abs(slope) @ np.abs(end), leak @ leak, terms)
        *sums, leaks, terms = comm.about(_OF_A_PROOF).sum(mine)
        of_links = structure.sums.totals(_OF_A_PROOF, *_asked(structure.links, prices, sizes[0]))
        margin, size = np.add(sums, of_links)
        # A margin beyond the terms says that the units are too small, so it buys no wider leak.
        if (spare := margin - _CANCELLED * size) > 0 and min(spare, terms) >= _REACH * leaks**0.5:
            return prices * sizes[0], [y * size for y, size in zip(local, sizes[1:], strict=True)]
    return None


def _leaning(rows: RowSet, weights: Floats) -> Floats:
    """The weights, less those that lean on a missing bound."""
    return np.where(np.isfinite(np.where(weights > 0, rows.lower, rows.upper)), weights, 0.0)


def _asked(rows: RowSet, weights: Floats, sizes: Floats) -> Floats:
    """The least that each weighted row is worth, and its size."""
    bounds = np.where(weights > 0, rows.lower, np.where(weights < 0, rows.upper, 0.0))
    return np.array([weights * bounds, np.abs(weights) * (np.abs(bounds) + sizes)])


def _cleaned(
    structure: Structure, ray: list[Floats], sizes: list[Floats]
) -> Iterator[list[Floats]]:
    """The ray with ever more of its smallest entries set to 0; nothing if it has no length."""
    shares = [np.abs(part) * size for part, size in zip(ray, sizes, strict=True)]
    top = structure.comm.about(_OF_A_PROOF).largest(max(map(largest, shares)))
    for dust in _DUST if 0 < top < np.inf else ():
        yield [np.where(s > dust * top, p / top, 0.0) for p, s in zip(ray, shares, strict=True)]


def descent_ray(structure: Structure, units: Units, guess: list[Floats]) -> list[Floats] | None:
    """The direction, cleaned, if the cost falls along it for ever and no held row stops it."""
    comm, agents = structure.comm.about(_OF_A_PROOF), structure.agents
    allowed = [
        np.where(np.isinf(np.where(d > 0, a.program.upper, a.program.lower)), d, 0.0)
        for a, d in zip(agents, guess, strict=True)
    ]
    for ray in _cleaned(structure, allowed, [1 / unit for unit in units.columns]):
        shared = [_along(m, d) for m, d in zip(structure.matrices, ray, strict=True)]
        moves = structure.sums.sum(np.sum(shared, axis=0), "the links' terms along a ray")
        stopped, slope = _stops(structure.links, moves), np.zeros(2)
        for agent, d, unit in zip(agents, ray, units.columns, strict=True):
            program = agent.program
            bend, size = _along(program.quadratic, d)
            stopped |= bool(np.any(np.abs(bend) > _CANCELLED * size))
            stopped |= _stops(agent.rows, _along(agent.matrix, d))
            # The longest entry is one unit. Dust beside it passes any row, so it may earn nothing.
            slope += (program.linear @ d, np.abs(program.linear) @ (unit * (d != 0)))
        fall, size = comm.sum(slope)
        if not comm.largest(stopped) and fall < -100 * _CANCELLED * size:
            return ray
    return None


def _along(matrix: Matrix, direction: Floats) -> Floats:
    """Each row's change along a direction, and the size of that change's terms."""
    return np.vstack([matrix @ direction, magnitudes_times(matrix, np.abs(direction))])


def _stops(rows: RowSet, terms: Floats) -> bool:
    """Whether some row moves toward a bound."""
    change, size = terms
    ahead = np.where(change > 0, rows.upper, rows.lower)
    return bool(np.any(np.isfinite(ahead) & (np.abs(change) > _CANCELLED * size)))
