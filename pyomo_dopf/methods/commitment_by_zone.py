"""A commitment zone by zone, by release-and-fix."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.integer.release_and_fix import release_and_fix
from pyomo_dopf.algorithms.run.checkpoint import signature_of
from pyomo_dopf.algorithms.run.options import MIP_GAP, Options
from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.base.files import PathLike
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.commitment.instance import typical_price
from pyomo_dopf.methods.by_area import private_step
from pyomo_dopf.methods.commitment_answer import (
    CommitmentAnswer,
    commitment_answer,
    lack_of_capacity,
)
from pyomo_dopf.methods.commitment_central import EXACT_TOL, integer_options, monitor_of
from pyomo_dopf.methods.run import Run
from pyomo_dopf.models.forms.zonal import ZonalForm

ADMM_TOL = 1e-3
_ADMM_ITERATIONS = 10_000


def solve_built(
    model: Any,
    run: Run,
    *,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    tol: float | None = None,
    mip_gap: float = MIP_GAP,
    preset: str | None = None,
    rho: float | None = None,
    workers: int = 1,
    checkpoint: PathLike | None = None,
    step: str | None = None,
) -> CommitmentAnswer:
    """Solve a commitment's model, with all that is around it."""
    form: ZonalForm = model.form
    require_choice("step", step or "admm", ("newton", "admm"))
    is_on_angles = form.method == "angle-admm"
    needs_admm = bool(is_on_angles or preset or form.is_lagged or rho)
    if step == "newton" and needs_admm:
        raise InputError("preset, rho, angles and lagged bounds need step='admm'")
    is_plain = needs_admm or private_step(Options(step=step), run.comm).step == "admm"
    tol = tol or (ADMM_TOL if is_plain else EXACT_TOL)
    name = f"angle-admm {bool(preset)}" if is_on_angles else f"zonal-admm {form.is_lagged}"
    options = replace(
        integer_options(solver, solver_options, tol, mip_gap),
        step="admm" if is_plain else None,
        published=preset is not None,
        rho=rho,
        price=typical_price([zone.instance for zone in form.zones], run.comm),
        workers=workers,
        checkpoint=checkpoint,
        label=signature_of([name, *_lazy_data(form)]),
        lagged=form.lagged,
        # Inside a user's model the zones are no top-level blocks.
        agents=None if model is model.model() else list(model.zone.values()),
    )
    if not run.comm.private and (answer := lack_of_capacity(model)):
        return answer
    monitor = monitor_of(run, _ADMM_ITERATIONS) if is_plain else monitor_of(run)
    outcome, bound = release_and_fix(model.model(), monitor, options)
    gap = abs(outcome.objective - bound) / max(abs(outcome.objective), 1e-9)
    if outcome.status is Status.SOLVED and mip_gap + EXACT_TOL < gap < np.inf:
        unproved = f"verified, but {gap:.2%} from its bound, and so not proved within {mip_gap:.2%}"
        outcome = replace(outcome, message=unproved)
    return commitment_answer(model, outcome, bound, tol)


def _lazy_data(form: ZonalForm) -> Iterator[Any]:
    """What the lazy rows depend on, for a checkpoint to tell its own problem from another."""
    for zone, site in zip(form.zones, form.sites, strict=True):
        own, demand = zone.instance, site.dispatch.demand.read()
        yield from (own.net.fingerprint, own.outages, own.emergency, own.demand)
        if not np.array_equal(demand, own.demand):
            yield demand
