"""The outages of a grid in areas. A whole grid is the case of one area.

An area tells the others once how each of its outages pushes on its border, and at each screening
how large that push is. It screens its own branches against the outages of all. In a private solve
a push has unit length, so that its size is a change of the border's injections and no branch's
flow, and other processes' branches go by their `aliases`.
"""

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.base.communication import SERIAL
from pyomo_dopf.grid.areas.aliases import aliases
from pyomo_dopf.grid.areas.boundary import Boundary
from pyomo_dopf.grid.areas.grids import AreaGrid
from pyomo_dopf.grid.dc.kron import Elimination
from pyomo_dopf.grid.dc.outages import BorderFactors, OutageFactors, bridges, entries
from pyomo_dopf.grid.dc.screen import Screen, Worst

_NO_PUSH = 1e-12


def _border_angles(boundary: Boundary, places: Ints, injections: Floats) -> Floats:
    """The angles of all border buses, for each column of injections at some of them.

    By a solve: a transfer across a very short branch would vanish in a difference of inverses.
    """
    widened = np.zeros((len(boundary.ids), *injections.shape[1:]), order="F")
    widened[places] = injections
    return boundary.factors.angles(widened)


@dataclass(frozen=True, eq=False)
class _Inside:
    """An area's angles for its own injections. Its kept buses are at `places` of the boundary."""

    elimination: Elimination
    boundary: Boundary
    places: Ints

    def angles(self, injections: Floats) -> Floats:
        if len(self.boundary.ids) == len(self.boundary.grids.reference_ids):
            return self.elimination.interior.angles(injections)
        pushes = self.elimination.accompanying @ injections
        border = _border_angles(self.boundary, self.places, pushes)[self.places]
        return self.elimination.angles(injections, border)


class Outages:
    """The guarded branches whose loss splits nothing. Every method here is collective.

    Attributes:
        ids: Those of all areas. An outage's number is its position here.
        skipped: The ids of the guarded branches whose loss would split the grid. A private
            process knows only its own.
        ratings: For each area held, its branches' ratings after an outage; infinite for others'.
        felt: Which outages push on their area's border.
        screens: For each area held, the screen of its own outages, and that of the others'.
    """

    def __init__(self, boundary: Boundary) -> None:
        self.areas, self.comm = boundary.grids.held, boundary.comm
        held = list(zip(self.areas, boundary.eliminations, boundary.places, strict=True))
        pieces = self.comm.about("which border buses an area connects").gather(
            (a.label, at, a.owned.island[e.kept]) for a, e, at in held
        )
        told: list[tuple[Any, ...]] = []
        self._lost: list[Ints] = []
        self._lengths: list[Floats] = []
        names: dict[int, int] = {}
        splitting = []
        for area, elimination, places in held:
            others = [each[1:] for each in pieces if each[0] != area.label]
            lost, skipped = _guarded(area, elimination.kept, places, others, len(boundary.ids))
            lines, shares = area.net.branches, elimination.accompanying
            pushes = shares[:, lines.from_bus[lost]] - shares[:, lines.to_bus[lost]]
            felt = np.linalg.norm(pushes[area.border[elimination.kept]], axis=0) > _NO_PUSH
            ids, lengths = lines.id[lost], np.ones(len(lost))
            if self.comm.private:
                ids = aliases(boundary.grids.labels.index(area.label), lost)
                names |= zip(ids.tolist(), lines.id[lost].tolist(), strict=True)
                lengths = np.linalg.norm(pushes, axis=0) * felt
                pushes = pushes / np.where(felt, lengths, np.inf)
            told.append((ids, felt, places, pushes))
            splitting.append(lines.id[skipped])
            self._lost.append(lost)
            self._lengths.append(lengths)
        told = self.comm.about("each outage's direction at the border").gather(told)
        ids, self.felt = (np.concatenate([each[k] for each in told]) for k in range(2))
        self.ids = np.array([names.get(each, each) for each in ids.tolist()], dtype=np.int64)
        self.skipped = np.concatenate(self.comm.about("skipped outages").collect(splitting))
        self.ratings = [
            np.where(a.owned.susceptance != 0, a.net.branches.emergency, np.inf) for a in self.areas
        ]
        moved = np.hstack([_border_angles(boundary, at, pushes) for *_, at, pushes in told])
        self._numbers: list[Ints] = []
        self._own: list[OutageFactors] = []
        self.screens: list[tuple[Screen, Screen]] = []
        for (area, elimination, places), lost, rating in zip(
            held, self._lost, self.ratings, strict=True
        ):
            grid, is_own = area.owned, np.isin(self.ids, area.net.branches.id[lost])
            inside = _Inside(elimination, boundary, places)
            own = OutageFactors(inside, grid.incidence, grid.susceptance)
            foreign = BorderFactors(grid.flow_matrix @ elimination.accompanying.T, moved[places])
            self._numbers.append(np.flatnonzero(is_own))
            self._own.append(own)
            screens = Screen(own, lost, rating), Screen(foreign, np.flatnonzero(~is_own), rating)
            self.screens.append(screens)

    def inside(self, held: int) -> "Outages":
        """One area's own outages, as its own branches feel them. They need no other process."""
        part, numbers = copy(self), self._numbers[held]
        near, far = self.screens[held]
        part.areas, part.comm, part.ratings = [self.areas[held]], SERIAL, [self.ratings[held]]
        part.ids, part.felt, part._numbers = (
            self.ids[numbers],
            self.felt[numbers],
            [np.arange(len(numbers))],
        )
        part._lost, part._own = [self._lost[held]], [self._own[held]]
        part._lengths = [self._lengths[held]]
        part.screens = [(near, Screen(far.factors, numbers[:0], self.ratings[held]))]
        return part

    def across(self) -> "Outages":
        """The outages as only the branches of other areas feel them."""
        part = copy(self)
        part.screens = [
            (
                Screen(near.factors, near.outages[:0], rating),
                Screen(far.factors, far.outages[self.felt[far.outages]], rating),
            )
            for (near, far), rating in zip(self.screens, self.ratings, strict=True)
        ]
        return part

    def sizes(self, flows: list[Floats]) -> Floats:
        """How hard each outage pushes in each period, at the areas' flows."""
        pushes = (
            flow[lost] * length[:, None] / factors.bypass(lost)[:, None]
            for flow, lost, length, factors in zip(
                flows, self._lost, self._lengths, self._own, strict=True
            )
        )
        return np.vstack(self.comm.about("each outage's size at the border").gather(pushes))

    def worst(self, flows: list[Floats], levels: list[Floats]) -> list[Worst]:
        """For each area, the worst outages of all by number; see `Screen.worst`."""
        given = list(zip(self.screens, flows, levels, strict=True))
        found = [own.worst(flow, flow, level) for (own, _), flow, level in given]
        sizes = self.sizes(flows)
        for ((_, foreign), flow, level), near, lost, numbers in zip(
            given, found, self._lost, self._numbers, strict=True
        ):
            passed = near.outage >= 0
            near.outage[passed] = numbers[np.searchsorted(lost, near.outage[passed])]
            far = foreign.worst(flow, sizes, np.where(passed, np.abs(near.flow), level))
            worse = far.outage >= 0
            near.flow[worse], near.outage[worse] = far.flow[worse], far.outage[worse]
        return found

    def after_each(self, flows: list[Floats], asked: list[Bools]) -> list[Floats]:
        """For each area, the flow after each outage, a row for each branch and period `asked`.

        It is 0 for an outage that is not screened.
        """
        sizes, found = self.sizes(flows), []
        for (own, foreign), flow, each, lost, numbers in zip(
            self.screens, flows, asked, self._lost, self._numbers, strict=True
        ):
            at, after = np.nonzero(each), np.zeros((each.sum(), len(self.ids)))
            after[:, numbers[np.searchsorted(lost, own.outages)]] = own.after_each(flow, flow, *at)
            after[:, foreign.outages] = foreign.after_each(flow, sizes, *at)
            found.append(after)
        return found

    def factors(self, branch_ids: Ints, outages: Ints) -> Floats:
        """The share of an outage's flow that a branch gains, for each pair.

        For the outage of another private process it is the share of the push.
        """
        shares, is_foreign, bypass = np.zeros((3, len(outages)))
        lengths = np.ones(len(outages))
        for area, lost, length, numbers, (own, foreign), factors in zip(
            self.areas,
            self._lost,
            self._lengths,
            self._numbers,
            self.screens,
            self._own,
            strict=True,
        ):
            rows = _rows_of(area, branch_ids)
            is_own, position = np.isin(outages, numbers), np.searchsorted(numbers, outages)
            near, far = (np.flatnonzero((rows >= 0) & (is_own == side)) for side in (True, False))
            shares[near] = entries(own.factors, rows[near], lost[position[near]])
            shares[far], is_foreign[far] = entries(foreign.factors, rows[far], outages[far]), 1.0
            bypass[is_own] = factors.bypass(lost[position[is_own]])
            lengths[is_own] = length[position[is_own]]
        told = self.comm.about("the share of an outage that reaches a watched branch")
        shares, is_foreign = told.sum(np.array([shares, is_foreign]))
        if self.comm.private:
            bypass[bypass == 0] = 1.0
        else:
            bypass = self.comm.about("the share of a lost branch's flow that bypasses it").sum(
                bypass
            )
        return np.where(is_foreign > 0, shares * lengths / bypass, shares)


def _rows_of(area: AreaGrid, ids: Ints) -> Ints:
    """The row of each of the area's own branches that carry power; -1 for any other."""
    own = np.flatnonzero(area.owned.susceptance)
    own = own[np.argsort(area.net.branches.id[own])]
    known = area.net.branches.id[own]
    return np.append(own, -1)[np.where(np.isin(ids, known), np.searchsorted(known, ids), -1)]


def _guarded(
    area: AreaGrid, kept: Ints, places: Ints, others: list[tuple[Ints, Ints]], border: int
) -> tuple[Ints, Ints]:
    """An area's guarded branches that split nothing, and those that do.

    Each of the `others` has told its border buses, and which of them its own lines connect.
    """
    lines, carrying = area.net.branches, np.flatnonzero(area.owned.susceptance)
    node = border + np.arange(len(area.own))
    node[kept] = places
    ends = [np.array([node[lines.from_bus[carrying]], node[lines.to_bus[carrying]]])]
    for at, piece in others:
        _, first, member_of = np.unique(piece, return_index=True, return_inverse=True)
        ends.append(np.array([at, at[first[member_of]]]))
    splits = bridges(border + len(area.own), *np.hstack(ends))[: len(carrying)]
    guarded = lines.guarded[carrying]
    return carrying[guarded & ~splits], carrying[guarded & splits]
