"""The flows after every outage, from factorisations made here and with no screening.

A grid in areas is checked area by area: each eliminates its own interior, and only figures at the
border travel. A whole grid is the case of one area. In a private solve an area tells of an outage
only its alias and what it does to the border's angles.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.deadline import check_finishing
from pyomo_dopf.grid.areas.aliases import aliases
from pyomo_dopf.grid.network import Network

# The flows of a batch of outages should stay in the processor's cache.
_FLOWS_A_BATCH, _LEAST_BATCH = 80_000, 16
# In radians for a unit of flow: less than this at the border is rounding.
_UNFELT = 1e-14


@dataclass(frozen=True, eq=False)
class Loaded:
    """A network in service, or the part of one whose buses are `own`, with its branches' flows.

    `slope` is each branch's flow for one more radian across it. It answers for the branches
    whose from bus it owns. It meets other parts at its ties, or as a zone at its `shared` buses.
    """

    net: Network
    own: Bools
    slope: Floats
    flows: Floats
    shared: Bools | None = None
    rating: Floats | None = None

    @property
    def carrying(self) -> Bools:
        """Its own branches that carry power."""
        return self.own[self.net.branches.from_bus] & (self.slope != 0)


@dataclass(frozen=True, eq=False)
class After:
    """By branch and period: the largest flow in size after any outage, and the lost branch's id.

    The flow is -inf if there is no outage. For the limits that were asked about, `asked` has the
    flows, and `price` what their prices amount to on the flows before the outage. `excess`
    is the sum over all outages of the flow past a part's `rating`, if it has one.
    """

    flow: Floats
    lost: Ints
    asked: Floats
    price: Floats
    excess: Floats


def pieces(count: int, first: Ints, second: Ints) -> Ints:
    """A label for each of so many nodes; those that the pairs join share it."""
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1])


class _Area:
    """A part's own branches, seen from the ends of its ties."""

    def __init__(self, part: Loaded, joining: Bools) -> None:
        lines, self.own = part.net.branches, part.own
        ties = self.own[lines.from_bus] != self.own[lines.to_bus]
        self.border = np.union1d(lines.from_bus[ties], lines.to_bus[ties])
        if part.shared is not None:
            self.border = np.flatnonzero(part.shared)
        self.ids = part.net.buses.id[self.border]
        self.piece = pieces(len(self.own), lines.from_bus[joining], lines.to_bus[joining])
        names, firsts = np.unique(self.piece, return_index=True)
        self.grounded = firsts[~np.isin(names, self.piece[self.border])]

    def eliminate(self, part: Loaded) -> Floats:
        """Factorise the interior, and return the susceptance matrix that the border sees."""
        lines, count = part.net.branches, len(part.net.branches)
        rows, ends = np.tile(np.arange(count), 2), np.append(lines.from_bus, lines.to_bus)
        signs = np.repeat([1.0, -1.0], count) * np.tile(part.carrying, 2)
        across = sparse.csc_array((signs, (rows, ends)), shape=(count, len(self.own)))
        interior = np.setdiff1d(np.arange(len(self.own)), np.append(self.border, self.grounded))
        inner, outer = across[:, interior], across[:, self.border]
        weights, place = sparse.diags_array(part.slope), np.full(len(self.own), -1)
        place[interior] = np.arange(len(interior))
        self._ends = place[lines.from_bus], place[lines.to_bus]
        self._inner_flows = sparse.csr_array(weights @ inner)
        matrix = sparse.csc_array(inner.T @ self._inner_flows)
        options = {"SymmetricMode": True}
        self._lu = splu(matrix, "MMD_AT_PLUS_A", 0.01, options=options) if len(interior) else None
        # The angle across each branch for a unit angle at each border bus.
        self.spread = outer.toarray() - inner @ self._solve((self._inner_flows.T @ outer).toarray())
        self.border_flows = part.slope[:, None] * self.spread
        return np.asarray(outer.T @ self.border_flows)

    def _solve(self, right: Floats) -> Floats:
        return self._lu.solve(right) if self._lu is not None and right.size else right

    def inner_flows(self, branches: Ints) -> Floats:
        """The flows of a unit sent between the ends of each branch, with the border held still."""
        # A last row takes what is sent at the border, or at a grounded bus.
        sent = np.zeros((self._inner_flows.shape[1] + 1, len(branches)), order="F")
        for end, sign in zip(self._ends, (1.0, -1.0), strict=True):
            sent[end[branches], np.arange(len(branches))] += sign
        return np.asarray(self._inner_flows @ self._solve(sent[:-1]))


def _border_pieces(areas: list[_Area], comm: Communicator) -> tuple[Ints, Ints]:
    """The numbers of all border buses, and the island of each."""
    told = comm.about("which border buses an area connects").gather(
        (area.ids, area.piece[area.border]) for area in areas
    )
    ids = np.unique(np.concatenate([own for own, _ in told]))
    pairs = []
    for own, piece in told:
        _, first, member_of = np.unique(piece, return_index=True, return_inverse=True)
        pairs.append(np.searchsorted(ids, [own, own[first[member_of]]]))
    return ids, pieces(len(ids), *np.hstack(pairs))


def _islands(parts: list[Loaded], without: Ints, comm: Communicator) -> int:
    areas = [_Area(p, p.carrying & ~np.isin(p.net.branches.id, without)) for p in parts]
    apart = comm.about("a count of islands").total(
        sum(len(area.grounded[area.own[area.grounded]]) for area in areas)
    )
    return int(apart) + len(np.unique(_border_pieces(areas, comm)[1]))


def each_splits(parts: list[Loaded], skipped: Ints, comm: Communicator = SERIAL) -> bool:
    """Whether the loss of each of these branches, by id, would split the grid.

    It would if, and only if, losing them all makes as many more islands. A private process
    names only its own.
    """
    count = (
        comm.about("a count of skipped outages").total(len(skipped))
        if comm.private
        else len(skipped)
    )
    if not count:
        return True
    return _islands(parts, skipped, comm) == _islands(parts, skipped[:0], comm) + count


@np.errstate(divide="ignore", invalid="ignore")
def after_outages(
    parts: list[Loaded], skipped: Ints, limits: Floats, comm: Communicator = SERIAL
) -> list[After]:
    """Try the loss of every guarded branch that is not `skipped`, in every period.

    `limits` has a row (branch id, lost branch's id, period, price) for each that is asked about.
    A private process asks only about its own branches, and its `price` leaves out the others'.
    """
    areas = [_Area(part, part.carrying) for part in parts]
    ids, island = _border_pieces(areas, comm)
    whole = np.zeros((len(ids), len(ids)))
    for own, reduced in comm.about("the border equivalent").gather(
        (a.ids, a.eliminate(p)) for a, p in zip(areas, parts, strict=True)
    ):
        whole[np.ix_(*[np.searchsorted(ids, own)] * 2)] += reduced
    moving = np.setdiff1d(np.arange(len(ids)), np.unique(island, return_index=True)[1])
    # An inverse would lose a transfer across a very short branch in its rounding.
    factors = linalg.lu_factor(whole[np.ix_(moving, moving)]) if len(moving) else None
    places = [np.searchsorted(ids, area.ids) for area in areas]

    tallies = [_Tally(part, limits) for part in parts]
    batches, rows_of = [], {}
    first_area = sum(comm.about("a count of areas").gather([len(parts)])[: comm.rank])
    for number, part in enumerate(parts):
        lines = part.net.branches
        lost = np.flatnonzero(part.carrying & lines.guarded & ~np.isin(lines.id, skipped))
        width = max(_LEAST_BATCH, _FLOWS_A_BATCH // max(len(lines), 1))
        for first in range(0, len(lost), width):
            rows = lost[first : first + width]
            rows_of[number, first] = rows
            names = aliases(first_area + number, rows) if comm.private else lines.id[rows]
            batches.append((comm.rank, number, first, names))
    for rank, owner, first, lost_ids in comm.about("the outages' numbers").gather(batches):
        check_finishing()
        is_here = rank == comm.rank
        # What the owner of the lost branches tells: the border's angles, the bypass, their flows.
        told = np.zeros((len(ids) + 1 + parts[0].flows.shape[1], len(lost_ids)))
        if is_here:
            area, rows = areas[owner], rows_of[owner, first]
            own, lost_ids = (rows, np.arange(len(rows))), parts[owner].net.branches.id[rows]
            moved = area.inner_flows(rows)
            if factors is not None:
                pushes = np.zeros((len(ids), len(rows)))
                pushes[places[owner]] = area.spread[rows].T
                told[moving] = linalg.lu_solve(factors, pushes[moving], check_finite=False)
                moved += area.border_flows @ told[places[owner]]
            told[len(ids)], told[len(ids) + 1 :] = 1 - moved[own], parts[owner].flows[rows].T
            moved[own] = -told[len(ids)]
        sent = _at_border(told, len(ids)) if is_here and comm.private else told
        sent = comm.about("what each outage does at the border").sum(sent)
        told = told if is_here else sent
        for number, (area, tally) in enumerate(zip(areas, tallies, strict=True)):
            is_owner = is_here and number == owner
            gains = moved if is_owner else area.border_flows @ told[places[number]]
            tally.take(lost_ids, gains, told[len(ids)], told[len(ids) + 1 :])
    found = np.sum([tally.of_limits for tally in tallies], axis=0)
    asked, shares = found if comm.private else comm.about("flows after outages").sum(found)
    return [After(t.flow, t.lost, asked, t.prices(shares), t.excess) for t in tallies]


def _at_border(told: Floats, border: int) -> Floats:
    """The same effect on the border's angles, as a direction and sizes that are no branch's."""
    angles, bypass, flows = told[:border], told[border], told[border + 1 :]
    length = np.linalg.norm(angles, axis=0)
    length[length < _UNFELT] = 0.0
    direction = angles / np.where(length > 0, length, np.inf)
    return np.vstack([direction, np.ones(len(length)), flows * length / bypass])


class _Tally:
    """A part's worst flows so far, and the flow and outage factor of each limit that it owns."""

    def __init__(self, part: Loaded, limits: Floats) -> None:
        self.flows, self.price = part.flows * part.carrying[:, None], limits[:, 3]
        self.flow, self.lost = np.full(self.flows.shape, -np.inf), np.zeros(self.flows.shape, int)
        self.rating, self.excess = part.rating, np.zeros(self.flows.shape)
        watched, self.outage, self.period = limits[:, :3].T.astype(np.int64)
        own = np.flatnonzero(part.carrying)
        row_of = dict(zip(part.net.branches.id[own].tolist(), own.tolist(), strict=True))
        self.watched_row, self.lost_row = (
            np.array([row_of.get(branch, -1) for branch in each.tolist()], dtype=np.int64)
            for each in (watched, self.outage)
        )
        self.of_limits = np.zeros((2, len(limits)))

    def take(self, lost: Ints, gains: Floats, bypass: Floats, lost_flows: Floats) -> None:
        """Take in some outages, each of which adds its `gains` times its flow over its bypass."""
        for t, sizes in enumerate(lost_flows / bypass):
            after = gains * sizes
            after += self.flows[:, t, None]
            np.abs(after, out=after)
            if self.rating is not None:
                self.excess[:, t] += (after - self.rating[:, t, None]).clip(min=0).sum(axis=1)
            # Written so that NaN counts as worse.
            worse = np.flatnonzero(~(after <= self.flow[:, t, None])) // len(lost)
            worse = worse[np.diff(worse, prepend=-1) > 0]
            after = after[worse]
            after[np.isnan(after)] = np.inf
            self.flow[worse, t], self.lost[worse, t] = after.max(axis=1), lost[after.argmax(axis=1)]
        limit, k = np.nonzero((self.outage[:, None] == lost) & (self.watched_row >= 0)[:, None])
        row, period = self.watched_row[limit], self.period[limit]
        share = gains[row, k] / bypass[k]
        self.of_limits[:, limit] = self.flows[row, period] + share * lost_flows[period, k], share

    def prices(self, shares: Floats) -> Floats:
        prices = np.zeros(self.flows.shape)
        for row, price in ((self.watched_row, self.price), (self.lost_row, shares * self.price)):
            np.add.at(prices, (row[row >= 0], self.period[row >= 0]), price[row >= 0])
        return prices
