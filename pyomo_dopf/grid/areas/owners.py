"""Which area answers for each element, and how the areas' figures come together."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.grid.dc.point import row_ids
from pyomo_dopf.grid.network import Network

Figures = dict[str, Floats]
"""Arrays by name, each with a row an element."""
_AT_BORDER = "the values and prices at border buses and ties"


class Known(Protocol):
    """An area in service, as `Area` and `AreaGrid` describe it."""

    @property
    def label(self) -> int | str:
        """Its label."""

    @property
    def net(self) -> Network:
        """Its network."""

    @property
    def own(self) -> Bools:
        """Which buses are its own."""

    @property
    def border(self) -> Bools:
        """Which buses other areas know too."""

    @property
    def own_branches(self) -> Bools:
        """Which branches belong to it."""


class Rows(NamedTuple):
    """An area's elements of one kind: those it answers for, and those that others know too."""

    ids: Ints
    owned: Bools
    shared: Bools


def _ids(net: Network) -> dict[str, Ints]:
    return row_ids(net) | {"branches": net.branches.id, "dc_to_ends": net.dc_lines.id}


def _rows(area: Known, is_first: bool) -> dict[str, Rows]:
    net, own, cuts = area.net, area.own, np.ones(len(area.net.interfaces), dtype=bool)
    lines, dc = net.branches, net.dc_lines
    ties, dc_ties = own[lines.from_bus] != own[lines.to_bus], own[dc.from_bus] != own[dc.to_bus]
    marks = {
        "buses": (own, area.border),
        "generators": (own[net.generators.bus], ~own[net.generators.bus]),
        "storage": (own[net.storage.bus], ~own[net.storage.bus]),
        "dc_lines": (own[dc.from_bus], dc_ties),
        "dc_to_ends": (own[dc.to_bus], dc_ties),
        "branches": (area.own_branches, ties),
        "limits": (np.append(area.own_branches, cuts & is_first), np.append(ties, cuts)),
    }
    return {kind: Rows(ids, *marks[kind]) for kind, ids in _ids(net).items()}


class Owners:
    """A line is its from bus's area's, and the interfaces are the `first` area's.

    The methods are collective. They take figures for each area held, and each figure's kind of row.
    """

    def __init__(self, held: Sequence[Known], first: int | str, comm: Communicator) -> None:
        self.rows, self.comm = [_rows(area, area.label == first) for area in held], comm
        # By kind of row and by rank, the elements that one of the two owns and the other knows.
        self._common: dict[str, dict[int, Ints]] = {}

    def agreed(self, figures: list[Figures], kinds: Mapping[str, str]) -> list[Figures]:
        """Each area's figures, with the owners' for what is not its own. Only those travel."""
        told, agreed = self._told(figures, kinds, only_shared=True), []
        for rows, own in zip(self.rows, figures, strict=True):
            agreed.append({name: own[name].copy() for name in kinds})
            for name, kind in kinds.items():
                foreign = ~rows[kind].owned
                agreed[-1][name][foreign] = _picked(*told[name], rows[kind].ids[foreign])
        return agreed

    def agreed_by_bus(self, figures: list[Floats]) -> list[Floats]:
        """The same for one figure by bus."""
        return [each[""] for each in self.agreed([{"": f} for f in figures], {"": "buses"})]

    def assembled(self, net: Network, figures: list[Figures], kinds: Mapping[str, str]) -> Figures:
        """The figures over the whole network in service."""
        told, ids = self._told(figures, kinds, only_shared=False), _ids(net)
        return {name: _picked(*told[name], ids[kind]) for name, kind in kinds.items()}

    def parts(self, net: Network, figures: Figures, kinds: Mapping[str, str]) -> list[Figures]:
        """Each held area's rows of figures over the whole network in service."""
        ids = _ids(net)
        return [
            {
                name: _picked(ids[kind], figures[name], rows[kind].ids)
                for name, kind in kinds.items()
            }
            for rows in self.rows
        ]

    def _told(
        self, figures: list[Figures], kinds: Mapping[str, str], only_shared: bool
    ) -> dict[str, tuple[Ints, Floats]]:
        mine = []
        for rows, own in zip(self.rows, figures, strict=True):
            sent = {kind: r.owned & (r.shared | (not only_shared)) for kind, r in rows.items()}
            mine.append({n: (rows[k].ids[sent[k]], own[n][sent[k]]) for n, k in kinds.items()})
        if only_shared and self.comm.private:
            return {
                name: self._from_neighbours(kinds[name], *_joined(mine, name)) for name in kinds
            }
        told = self.comm.about(_AT_BORDER if only_shared else "the whole answer").gather(mine)
        return {name: _joined(told, name) for name in kinds}

    def _from_neighbours(self, kind: str, ids: Ints, figures: Floats) -> tuple[Ints, Floats]:
        """This process's own figures, and those of its neighbours' elements that it knows."""
        if kind not in self._common:
            foreign = np.concatenate([rows[kind].ids[~rows[kind].owned] for rows in self.rows])
            told = self.comm.about("the numbers of the border's buses and ties").gather(
                [(ids, foreign)]
            )
            self._common[kind] = {
                rank: np.union1d(np.intersect1d(ids, wanted), np.intersect1d(owned, foreign))
                for rank, (owned, wanted) in enumerate(told)
                if rank != self.comm.rank
            }
        common, sent = {r: each for r, each in self._common[kind].items() if len(each)}, {}
        for rank, each in common.items():
            is_own = np.isin(each, ids)
            sent[rank] = np.zeros((len(each), *figures.shape[1:]))
            sent[rank][is_own] = _picked(ids, figures, each[is_own])
        found = [(ids, figures)]
        for rank, heard in self.comm.about(_AT_BORDER).exchange(sent).items():
            is_theirs = ~np.isin(common[rank], ids)
            found.append((common[rank][is_theirs], heard[is_theirs]))
        return np.concatenate([each[0] for each in found]), np.concatenate(
            [each[1] for each in found]
        )


def _joined(told: list[dict[str, tuple[Ints, Floats]]], name: str) -> tuple[Ints, Floats]:
    ids, figures = zip(*(each[name] for each in told), strict=True)
    return np.concatenate(ids), np.concatenate(figures)


def _picked(ids: Ints, figures: Floats, wanted: Ints) -> Floats:
    order = np.argsort(ids)
    return figures[order[np.searchsorted(ids, wanted, sorter=order)]]
