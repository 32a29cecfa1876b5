"""`component-admm`: AC optimal power flow with every generator, line and bus its own agent."""

import os
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.admm.anderson import anderson_on
from pyomo_dopf.algorithms.admm.compiled_history import CompiledHistory
from pyomo_dopf.algorithms.admm.penalty import FixedPenalty
from pyomo_dopf.algorithms.admm.splitting import Acceleration, Admm, PenaltyRule
from pyomo_dopf.algorithms.run.checkpoint import Checkpoint, signature_of
from pyomo_dopf.algorithms.run.loop import iterate
from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.base.files import PathLike
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.ac.operating_point import Prices
from pyomo_dopf.grid.costs import marginal_price
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.ac import lack_of_capacity
from pyomo_dopf.methods.component import points
from pyomo_dopf.methods.component.batch import Batch
from pyomo_dopf.methods.component.fallback import Fallback, require_statement
from pyomo_dopf.methods.component.penalties import ComponentBalancing, usual_penalties
from pyomo_dopf.methods.component.splitting import ComponentSplitting
from pyomo_dopf.methods.composed import require_whole, with_additions
from pyomo_dopf.methods.run import Run, passing_options_to
from pyomo_dopf.models import component
from pyomo_dopf.models.forms.components.arrays import QUANTITIES, Components
from pyomo_dopf.models.forms.components.links import interface_excess, net_of_additions, read_point
from pyomo_dopf.results.ac_answer import ac_answer
from pyomo_dopf.results.ac_error import require_point
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.result import Result
from pyomo_dopf.solvers.native.compiled import Threads

TOL = 1e-3
MAX_ITERATIONS = 100_000
PAPER_PENALTIES = 400.0, 4000.0
"""The paper's setting D, the commonest in its Table II."""
DAMPING = 3e-3
LINES_A_THREAD = 4000
"""With fewer lines than this, a thread costs more in hand-overs than it saves."""


def _solve(
    net: Network,
    run: Run,
    preset: str | None,
    soft_limits: bool,
    model: Any,
    *,
    rho_pq: float | None = None,
    rho_va: float | None = None,
    tol: float = TOL,
    blocks: str = "kernels",
    solver_options: Mapping[str, Any] | None = None,
    penalty: PenaltyRule | None = None,
    acceleration: Acceleration | None = None,
    warm_start: Result | None = None,
    checkpoint: PathLike | None = None,
    workers: int | None = None,
) -> Answer:
    paper = preset == "paper"
    _check(paper, rho_pq, rho_va, blocks, penalty, acceleration)
    if warm_start is not None:
        require_point(warm_start, net, "the warm start")
    parts = Components.of(net, soft_limits, squared=not paper)
    # A user's blocks may supply what the network cannot.
    if model is None and not soft_limits and (short := lack_of_capacity(net)):
        return Answer.infeasible(short)
    fallback = None
    if model is not None:
        require_statement(model, parts)
        require_whole(model, "component-admm")
        net = model.form.restated(model, net)
    if model is not None or blocks == "pyomo":
        model = component.build(net, soft_limits, preset) if model is None else model
        fallback = Fallback(model, blocks == "pyomo", solver_options)
        parts = fallback.parts
    elif solver_options:
        raise InputError("solver_options are Ipopt's: they need a model, or blocks='pyomo'")

    price = marginal_price([net])
    usual = usual_penalties(parts, price)
    if paper:
        first = points.paper_start(
            parts, rho_pq or PAPER_PENALTIES[0], rho_va or PAPER_PENALTIES[1]
        )
    else:
        first = points.flat_start(parts, price, usual)
    if warm_start is not None:
        first = points.start_from(parts, net, warm_start, first)
    elif model is not None:
        first = points.resumed(parts, model.form.last_state, first) or first

    with closing(Threads(workers or _useful_threads(parts, run))) as threads:
        apart = np.zeros(len(parts), dtype=bool) if fallback is None else fallback.apart
        batch = Batch(parts, run.comm, threads, apart)
        if fallback is not None:
            fallback.attach(batch)
        splitting = ComponentSplitting(batch, first, price, tol, paper, fallback)
        monitor = run.monitor(MAX_ITERATIONS)
        admm = Admm(
            splitting,
            monitor,
            penalty or (FixedPenalty() if paper else ComponentBalancing(batch, usual, price)),
            acceleration
            or (Acceleration() if paper else anderson_on(CompiledHistory(DAMPING, threads))),
        )
        saved = None if checkpoint is None else _checkpoint(checkpoint, splitting)
        outcome = iterate(admm, monitor, checkpoint=saved)
    if not outcome.state:
        return Answer(outcome)
    answer = _answer(net, outcome, splitting)
    if model is not None:
        model.form.is_solved = True
        model.form.last_state = answer.outcome.state if outcome.status is Status.SOLVED else {}
    return replace(answer, network=net)


@passing_options_to(_solve)
def solve(
    net: Network,
    run: Run,
    *,
    preset: str | None = None,
    soft_limits: bool = False,
    model: Any = None,
    **options: Any,
) -> Answer:
    """Component ADMM, after Mhanna, Verbič and Chapman.

    `model` is one from `models.component.build`. The blocks that were changed in it or added to
    it are solved by Ipopt, as all are with `blocks="pyomo"`; the others stay in the kernels.
    """
    answer = _solve(net, run, preset, soft_limits, model, **options)
    return answer if model is None else with_additions(model, answer)


@passing_options_to(_solve)
def solve_built(model: Any, run: Run, **options: Any) -> Answer:
    """A component model as it stands. A second solve starts from the last one's links."""
    form = model.form
    preset = None if form.arrays.squared else "paper"
    return _solve(form.network, run, preset, form.soft_limits, model, **options)


def _check(
    paper: bool,
    rho_pq: float | None,
    rho_va: float | None,
    blocks: str,
    penalty: object,
    acceleration: object,
) -> None:
    require_choice("blocks", blocks, ("kernels", "pyomo"))
    if not paper and (rho_pq or rho_va):
        raise InputError(
            "rho_pq and rho_va are the paper's penalties: they need the preset 'paper'"
        )
    for name, given, kind in (
        ("penalty", penalty, PenaltyRule),
        ("acceleration", acceleration, Acceleration),
    ):
        if not isinstance(given, kind | None):
            raise InputError(f"{name} must be an instance of {kind.__name__}")


def _useful_threads(parts: Components, run: Run) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return 1 if run.comm.size > 1 else max(min(cores or 1, len(parts.lines) // LINES_A_THREAD), 1)


def _checkpoint(path: PathLike, splitting: ComponentSplitting) -> Checkpoint:
    batch, units = splitting.batch, splitting.batch.injections
    problem = batch.link_ids, batch.slot, batch.share, batch.lines, batch.nodes
    costs = units.terms, units.segments, splitting.first.weight
    net = batch.parts.net
    penalties = [net.branches.penalty] if np.isfinite(net.branches.penalty).any() else []
    first = signature_of(["component-admm", *problem, *costs, *penalties])
    return Checkpoint(path, first + signature_of([batch.members, units.links]), batch.comm)


def _answer(net: Network, outcome: Outcome, splitting: ComponentSplitting) -> Answer:
    """Put the processes' parts together, and verify them."""
    batch, last, fallback = splitting.batch, splitting.last, splitting.fallback
    assert last is not None
    parts, comm = batch.parts, batch.comm
    by_link = np.column_stack([splitting.x, last.x, last.prices, last.weight])
    x, *links = batch.whole(by_link, batch.link_ids, len(parts)).T
    own = batch.node_rank[batch.node_ids] == comm.rank
    by_node = batch.values.reshape(-1, QUANTITIES)[own]
    nodes = batch.whole(by_node, batch.node_ids[own], len(parts.nodes))
    points.turn_to_references(parts, nodes, x, links[0])
    injected = np.zeros(len(parts.net.buses))
    if fallback is not None:
        fallback.publish(x, links[0])
        injected = fallback.form.injected(fallback.model)
        outcome = replace(outcome, model=fallback.model)
    by_line = np.column_stack([batch.memory[:, 3:].sum(axis=1), batch.paid_overloads(splitting.x)])
    rating, overload = batch.whole(by_line, batch.line_ids, len(parts.lines)).T
    real, reactive, voltage, va = nodes[: len(injected)].T

    details: dict[str, Any] = {"links": len(parts), "threads": batch.threads.count}
    details["pyomo_blocks"] = 0 if fallback is None else fallback.count
    if comm.size > 1:
        details |= {"processes": comm.size, "shared_buses": batch.shared_count // QUANTITIES}
    if splitting.paper:
        details["paper_iterations"] = splitting.paper_iterations
    if outcome.status is not Status.SOLVED:
        outcome = replace(outcome, message=f"{outcome.message}; worst at {splitting.worst()}")
    return ac_answer(
        net_of_additions(parts, net, x),
        replace(outcome, state={"links" if parts.squared else "paper_links": np.array(links)}),
        read_point(parts, x, voltage, va, injected),
        Prices(real, reactive, rating),
        splitting.tol,
        overload=np.concatenate([overload, interface_excess(parts, x)]),
        soft_limits=parts.soft,
        details=details,
    )
