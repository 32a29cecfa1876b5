"""What the DC methods by area share: from a case to areas, and from their blocks to an answer."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pyomo_dopf.algorithms.admm import block_splitting
from pyomo_dopf.algorithms.admm.splitting import Acceleration
from pyomo_dopf.algorithms.run import apart
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.adequacy import shortfall
from pyomo_dopf.grid.areas.area import Areas, divide
from pyomo_dopf.grid.areas.grids import area_grids
from pyomo_dopf.grid.areas.partitions import partition
from pyomo_dopf.grid.costs import marginal_price, require_costs
from pyomo_dopf.grid.dc.point import DcPoint
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.infeasibility import conflict_message, limit_keys, limit_names
from pyomo_dopf.methods.run import Run
from pyomo_dopf.results import area_answer
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.dc_answer import dc_tables, dc_violation

PAPER_RHO = 1000.0
PAPER_MAX_ITERATIONS = 100_000


def _as_published(settings: Options) -> Options:
    """The Kron paper's settings: plain ADMM with one fixed penalty."""
    if settings.step not in (None, "admm") or settings.penalty or settings.acceleration:
        raise InputError(
            "the preset 'paper' is plain ADMM: it takes no step, penalty rule or acceleration"
        )
    return replace(
        settings, step="admm", rho=settings.rho or PAPER_RHO, acceleration=Acceleration()
    )


class AreaSolve:
    """One solve by area, of a whole network or of areas that were read from split files."""

    def __init__(
        self,
        case: Network | Areas,
        run: Run,
        areas: Any,
        partitioner: str | None,
        susceptance: str,
        settings: Options,
        published: bool,
    ) -> None:
        self.case, self.run, self.susceptance = case, run, susceptance
        self.settings = _as_published(settings) if published else settings
        self.published = published
        if isinstance(case, Network):
            require_costs(case)
            self.partition = partition(case, areas, partitioner)
            self.areas = divide(case, self.partition, run.comm)
        elif areas is not None or partitioner is not None:
            raise InputError("split files are already areas: they take no areas or partitioner")
        else:
            self.areas = case
            for area in case.held:
                require_costs(area.net)
        self.grids = area_grids(self.areas, susceptance)

    @property
    def network(self) -> Network | None:
        """The whole network, unless the areas came from split files."""
        return self.case if isinstance(self.case, Network) else None

    def shortfall(self) -> str:
        """What is short in an island that cannot balance; "" if all can."""
        base_mva = self.areas.held[0].net.base_mva
        return shortfall(self.grids.supply_range(), self.grids.reference_ids, base_mva)

    def answer(
        self,
        model: Any,
        points: Callable[[Any], list[DcPoint]],
        warm_start: State | None,
        **details: Any,
    ) -> Answer:
        """Solve the model apart, and verify what `points` reads from it."""
        comm, areas, convention, settings = (
            self.run.comm,
            self.areas,
            self.susceptance,
            self.settings,
        )

        def violation() -> float:
            found = area_answer.reconciled(areas, points(model))
            return area_answer.area_violation(areas, convention, found).size

        price = marginal_price([area.net for area in self.grids.held], comm)
        # Only the links on lines have a balance to price, and rows of unlike sizes.
        on_lines = details.get("links") == "lines"
        if on_lines:
            model.dual.update((row, price) for row in model.balance.values())
        settings = replace(
            settings, price=price, verified=violation, normalise=on_lines, published=self.published
        )
        monitor = self.run.monitor(PAPER_MAX_ITERATIONS if self.published else apart.MAX_ITERATIONS)
        outcome, step = apart.solve_apart(model, monitor, settings, warm_start)
        details = {"areas": len(areas.labels), "step": step, **details, "susceptance": convention}
        if outcome.status is Status.INFEASIBLE:
            return Answer(replace(outcome, message=self._conflict(outcome)), details=details)
        if not outcome.state:
            return Answer(outcome, details=details)
        state = {name: each for part in comm.gather([outcome.state]) for name, each in part.items()}
        if self.network is None:
            found = area_answer.reconciled(areas, points(model))
            worst = area_answer.area_violation(areas, convention, found)
            tables = area_answer.area_tables(areas, convention, found)
        else:
            net = self.network
            point = area_answer.assembled(net, areas, points(model))
            labels = area_answer.label_array(areas)[self.partition.index[net.live["buses"]]]
            worst, tables = (
                dc_violation(net, convention, point),
                dc_tables(net, convention, point, labels),
            )
        tolerance = settings.tol or block_splitting.TOL
        return Answer(replace(outcome, state=state), worst, tolerance, tables, details)

    def _conflict(self, outcome: Outcome) -> str:
        keys = list(dict.fromkeys(self.run.comm.gather(limit_keys(outcome))))
        found = self.run.comm.gather(limit_names(area.net, keys) for area in self.areas.held)
        return conflict_message(keys, {key: name for each in found for key, name in each.items()})
