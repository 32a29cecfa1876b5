"""The limits of the linearised models, as sparse rows over a linearisation's quantities."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.ac.linearisation import Linearisation, from_entries
from pyomo_dopf.grid.network import Network


@dataclass(frozen=True, eq=False)
class LinearLimits:
    """`lower <= weights @ quantities <= upper`.

    Row k is a limit of the kind `kinds[kind[k]]` on the branch, interface or bus at position
    `element[k]`. `span` is the size against which nearness to a bound is judged. `place` is
    the row's among the branches and then the interfaces if it can be overloaded, else -1.
    """

    weights: Matrix
    lower: Floats
    upper: Floats
    span: Floats
    kinds: tuple[str, ...]
    kind: Ints
    element: Ints
    place: Ints

    def near(self, quantities: Floats, share: float) -> Ints:
        """The rows that are within a share of their span of a bound, or beyond it."""
        values = self.weights @ quantities
        room = np.minimum(values - self.lower, self.upper - values)
        return np.flatnonzero(room <= share * np.where(np.isfinite(self.span), self.span, 1.0))

    def label(self, net: Network, row: int) -> str:
        """How messages call what a row limits."""
        kind, element = self.kinds[self.kind[row]], int(self.element[row])
        if kind == "voltage":
            return f"the voltage at bus {net.buses.label(element)}"
        if kind == "interface":
            return f"interface {net.interfaces.label(element)}"
        return net.branch_label(element)

    def of_kind(self, *kinds: str) -> Bools:
        """Which rows are of one of the kinds."""
        return np.isin(self.kind, [k for k, name in enumerate(self.kinds) if name in kinds])


class _Rows(NamedTuple):
    """One kind of limit, with a row for every element; those with no bound are dropped."""

    kind: str
    weights: Matrix
    lower: Any
    upper: Any
    span: Any
    first_place: int = -1


def _joined(groups: list[_Rows]) -> LinearLimits:
    sizes = [group.weights.shape[0] for group in groups]
    lower, upper, span = (
        np.concatenate([np.broadcast_to(g[k], n) for g, n in zip(groups, sizes, strict=True)])
        for k in (2, 3, 4)
    )
    keep = np.isfinite(lower) | np.isfinite(upper)
    element = np.concatenate([np.arange(size) for size in sizes])[keep]
    first = np.repeat([group.first_place for group in groups], sizes)[keep]
    return LinearLimits(
        sparse.vstack([group.weights for group in groups], format="csr")[keep],
        lower[keep],
        upper[keep],
        span[keep],
        tuple(group.kind for group in groups),
        np.repeat(np.arange(len(groups)), sizes)[keep],
        element,
        np.where(first < 0, -1, first + element),
    )


def combination(linear: Linearisation, *terms: tuple[Ints, Any]) -> Matrix:
    """The weights of a sum of (places, coefficients) terms: a row for each of the places."""
    rows = np.arange(len(terms[0][0]))
    entries = [(rows, places, np.broadcast_to(weight, len(rows))) for places, weight in terms]
    return from_entries(entries, (len(rows), len(linear.at_base)))


def quantity_weights(linear: Linearisation, name: str, element: int) -> Matrix:
    """The row of weights for a bus's `vm` or `va`, or a branch's `pf`, `pt`, `qf` or `qt`."""
    at = linear.places
    terms = {"vm": [(at.vm, 1.0)], "va": [(at.va, 1.0)]}
    for kind, middle, loss in (("p", at.pm, at.pl), ("q", at.qm, at.ql)):
        terms |= {kind + end: [(middle, s), (loss, 0.5)] for end, s in (("f", 1.0), ("t", -1.0))}
    require_choice("quantity", name, terms)
    kind, table = ("bus", linear.net.buses) if name[0] == "v" else ("branch", linear.net.branches)
    row = np.flatnonzero(table.id == element)
    if not len(row):
        raise InputError(f"{linear.net.name} has no {kind} {element} in service")
    return combination(linear, *((places[row], weight) for places, weight in terms[name]))


def _cuts(linear: Linearisation, paper: bool) -> Iterator[_Rows]:
    """`2 (p0 p + q0 q) <= T² + p0² + q0²` at each end, over 2T; and `|pm|, |qm| <= T`."""
    at, rating = linear.places, linear.net.branches.rate_a
    start, end = linear.end_flows(linear.at_base)
    rated = np.isfinite(rating)
    size = np.where(rated & (rating > 0), rating, 1.0)
    ends = (
        [(1, start, rated & (abs(start) >= abs(end)))]
        if paper
        else [(1, start, rated), (-1, end, rated)]
    )
    for sign, flow, kept in ends:
        # Where the base point is overloaded, the tangent is the tighter cut.
        flow = flow * size / np.maximum(abs(flow), size)
        p, q = flow.real / size, flow.imag / size
        terms = (at.pm, sign * p), (at.pl, p / 2), (at.qm, sign * q), (at.ql, q / 2)
        upper = np.where(kept, (rating**2 + abs(flow) ** 2) / (2 * size), np.inf)
        # A branch loaded to 1 - e is e T below its cut, to first order.
        yield _Rows("rating", combination(linear, *terms), -np.inf, upper, rating, 0)
    for middle in (at.pm, at.qm):
        yield _Rows("rating", combination(linear, (middle, 1.0)), -rating, rating, rating, 0)


def _real_ratings(linear: Linearisation, paper: bool) -> Iterator[_Rows]:
    """`|p| <= sqrt(T² - q0²)` at each end; in the paper, mid-line with the more loaded end's q0."""
    at, rating = linear.places, linear.net.branches.rate_a
    start, end = linear.end_flows(linear.at_base)
    heavier = np.where(abs(start) >= abs(end), start, end)
    for loss, flow in [(0.0, heavier)] if paper else [(0.5, start), (-0.5, end)]:
        room = np.sqrt(np.maximum(rating**2 - flow.imag**2, 0.0))
        yield _Rows(
            "rating", combination(linear, (at.pm, 1.0), (at.pl, loss)), -room, room, rating, 0
        )


def flow_limits(
    linear: Linearisation, reactive: bool = True, paper: bool = False, soft: bool = False
) -> LinearLimits:
    """The limits on ratings, angles and interfaces. If `soft`, each row has a single bound."""
    at, lines, cuts = linear.places, linear.net.branches, linear.net.interfaces
    groups = list((_cuts if reactive else _real_ratings)(linear, paper))
    across = combination(linear, (at.va[lines.from_bus], 1.0), (at.va[lines.to_bus], -1.0))
    span = (lines.angle_max - lines.angle_min) / 2
    groups.append(_Rows("angle", across, lines.angle_min, lines.angle_max, span))
    if len(cuts):
        leaving = combination(linear, (at.pm, 1.0), (at.pl, 0.5))
        members = topology.interface_weights(linear.net) @ leaving
        groups.append(
            _Rows("interface", members, cuts.lower, cuts.upper, cuts.upper - cuts.lower, len(lines))
        )
    if soft:
        above = [group._replace(lower=-np.inf) for group in groups]
        groups = above + [group._replace(upper=np.inf) for group in groups]
    return _joined(groups)


def voltage_limits(linear: Linearisation) -> LinearLimits:
    """The limits on voltage magnitudes."""
    buses = linear.net.buses
    own = combination(linear, (linear.places.vm, 1.0))
    return _joined([_Rows("voltage", own, buses.vmin, buses.vmax, buses.vmax - buses.vmin)])
