"""What the methods by area share: the solve of their blocks apart."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.admm import block_splitting
from pyomo_dopf.algorithms.admm.splitting import Acceleration, PenaltyRule
from pyomo_dopf.algorithms.run import apart
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import PRIVATE_STEPS, Options
from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.files import PathLike
from pyomo_dopf.base.progress import PART, Outcome, State
from pyomo_dopf.methods.dc_answer import area_violation, changes_in, dc_answer
from pyomo_dopf.methods.run import Run
from pyomo_dopf.models.forms.dc import DcForm
from pyomo_dopf.models.restated import Changes
from pyomo_dopf.results.answer import Answer

PAPER_RHO = 1000.0
PAPER_MAX_ITERATIONS = 100_000


def with_preset(settings: Options, preset: str | None) -> Options:
    """With a preset, the Kron paper's settings: plain ADMM with one fixed penalty."""
    if preset is None:
        return settings
    if settings.step not in (None, "admm") or settings.penalty or settings.acceleration:
        raise InputError(
            "the preset 'paper' is plain ADMM: it takes no step, penalty rule or acceleration"
        )
    rho = settings.rho or PAPER_RHO
    return replace(settings, step="admm", rho=rho, acceleration=Acceleration(), published=True)


def private_step(settings: Options, comm: Communicator) -> Options:
    """A private solve steps by ADMM. One that names a step which sends more is warned."""
    if not comm.private or settings.step in PRIVATE_STEPS:
        return settings
    if settings.step is None:
        return replace(settings, step="admm")
    warnings.warn(
        f"the {settings.step} step is not private: its matrices tell how each area's output "
        "follows the prices, and so its marginal offers; without a step, ADMM sends none",
        stacklevel=2,
    )
    return settings


def solve_built(
    model: Any,
    run: Run,
    *,
    step: str | None = None,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    rho: float | None = None,
    penalty: PenaltyRule | None = None,
    acceleration: Acceleration | None = None,
    tol: float | None = None,
    workers: int = 1,
    checkpoint: PathLike | None = None,
) -> Answer:
    """A model by area as a user has left it. It stays compiled for its next solve."""
    settings = Options(
        step, solver, solver_options, rho, penalty, acceleration, tol, workers, checkpoint
    )
    return solve_by_area(model, run, replace(settings, agents=agents_of(model)), is_composed=True)


def agents_of(model: Any) -> list[Any] | None:
    """`Options.agents`. Inside a user's model the areas are no top-level blocks."""
    return None if model is model.model() else list(model.area.values())


def solve_blocks(
    model: Any, monitor: Monitor, settings: Options, warm_start: State | None, keep: bool = False
) -> tuple[Outcome, str]:
    """`solve_apart` on the whole model around the areas.

    A solver's state holds its area's costs. So it is gathered only where every process has read
    the whole case; otherwise each keeps its own part.
    """
    comm = model.form.comm
    if warm_start and not _parts_fit(warm_start, comm):
        warm_start = None
        if comm.reports:
            warnings.warn(
                "starting cold: each process needs its own result of the earlier solve, since "
                "they do not share their solver states",
                stacklevel=2,
            )
    outcome, step = apart.solve_apart(model.model(), monitor, settings, warm_start, keep)
    if not outcome.state or comm.size == 1:
        return outcome, step
    if model.form.decomposition.network is None:
        part = np.array(
            [comm.rank, comm.size, outcome.iterations, np.nan_to_num(outcome.objective)]
        )
        return replace(outcome, state=outcome.state | {PART: part}), step
    parts = comm.about("the solver's state").gather([outcome.state])
    return replace(outcome, state={k: each for part in parts for k, each in part.items()}), step


def _parts_fit(state: State, comm: Communicator) -> bool:
    """Whether every process has the whole state, or each its own part of the same solve's."""
    parts = comm.about("which solve the warm start is of").gather([list(state.get(PART, ()))])
    return all(
        part[:2] in ([], [0, 1], [rank, comm.size]) and part[2:] == parts[0][2:]
        for rank, part in enumerate(parts)
    )


def solve_by_area(
    model: Any,
    run: Run,
    settings: Options,
    warm_start: State | None = None,
    is_composed: bool = False,
    **details: Any,
) -> Answer:
    """Solve a DC model apart, and verify it."""
    form: DcForm = model.form
    whole = model.model()
    changes, is_plain = changes_in(model) if is_composed else (Changes(), True)
    price = form.typical_price
    # Only the links on lines have a balance to price, and rows of unlike sizes.
    on_lines = form.links == "lines"
    if on_lines:
        whole.dual.update((row, price) for row in model.balance.values() if row not in whole.dual)
    verified = partial(area_violation, model, changes)
    settings = replace(settings, price=price, verified=verified, normalise=on_lines)
    monitor = run.monitor(PAPER_MAX_ITERATIONS if settings.published else apart.MAX_ITERATIONS)
    outcome, step = solve_blocks(model, monitor, settings, warm_start, keep=is_composed)
    links = {"links": form.links} if form.links else {}
    details = {"areas": len(form.grids.labels), "step": step, **links, **details}
    # ADMM's prices are only as near as its tolerance, which says nothing of a gap. And no
    # private area knows the prices of the others' limits after its own outages.
    is_priced = step == "newton" and is_plain and not (form.comm.private and form.outages)
    exact = 10 * (settings.tol or 0.0) if is_priced else None
    tolerance = settings.tol or block_splitting.TOL
    return dc_answer(model, outcome, tolerance, details, price_tolerance=exact, changes=changes)
