"""AC optimal power flow by bus, around one centre: `nodal-sdp`."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.nonconvex import drohs
from pyomo_dopf.algorithms.nonconvex.star import NO_REPORT, Report, Star
from pyomo_dopf.algorithms.problem.components import cost_terms
from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.base.progress import Outcome, State
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.ac.nodal_variables import real_matrix
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.ac.power_flow import power_flow
from pyomo_dopf.grid.costs import marginal_price
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.ac import answer_in, lack_of_capacity
from pyomo_dopf.methods.ac_ipopt import from_references
from pyomo_dopf.methods.central_dc import VERIFIED
from pyomo_dopf.methods.composed import require_whole, with_additions
from pyomo_dopf.methods.infeasibility import ADVICE
from pyomo_dopf.methods.run import Run
from pyomo_dopf.models import nodal
from pyomo_dopf.results.ac_error import point_of, require_point
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.result import Result

MAX_ITERATIONS = 300
VOLTAGE_WEIGHT = 2000.0
"""What a squared change of a bus's voltage counts for, beside those of its currents."""
PAPER_RHO = (20.0, 200.0)
"""The paper's penalties on the power channel and on the voltage channel."""


def solve(
    net: Network,
    run: Run,
    *,
    preset: str | None = None,
    nodes: str | None = None,
    start: str | None = None,
    seed: int | None = None,
    soft_limits: bool = False,
    tol: float = VERIFIED,
    warm_start: Result | None = None,
) -> Answer:
    """AC optimal power flow in which each bus solves its own problem and a centre fits voltages."""
    _check(preset, nodes, start, seed, warm_start)
    model = nodal.build(net, soft_limits)
    state = None
    if warm_start is not None:
        require_point(warm_start, net, "the warm start")
        first = from_references(net, point_of(net, warm_start.tables))
        state = warm_start.state if warm_start.method == "nodal-sdp" else None
    else:
        first = _start(net, start or "flat", preset, seed or 0)
    if not soft_limits and (short := lack_of_capacity(net)):
        return Answer.infeasible(short)
    model.form.start_from(model, first)
    answer = _on_the_star(net, model, run, preset, nodes, tol, seed or 0, state, start == "random")
    if answer.outcome.status in (Status.INFEASIBLE, Status.FAILED) and not soft_limits:
        message = f"{answer.outcome.message}; {ADVICE}"
        return replace(answer, outcome=replace(answer.outcome, message=message))
    return answer


def solve_built(
    model: Any,
    run: Run,
    *,
    preset: str | None = None,
    nodes: str | None = None,
    seed: int | None = None,
    tol: float = VERIFIED,
) -> Answer:
    """A nodal model as it stands. A second solve starts from the last one's voltages and prices."""
    _check(preset, nodes, None, seed, None)
    net, state = model.form.restated(model, model.form.network), model.form.last_state
    return _on_the_star(net, model, run, preset, nodes, tol, seed or 0, state)


def solve_model(
    net: Network,
    model: Any,
    run: Run | None = None,
    *,
    preset: str | None = None,
    nodes: str | None = None,
    tol: float = VERIFIED,
    seed: int = 0,
    state: State | None = None,
    is_far: bool = False,
) -> Answer:
    """Solve a network's nodal model from the voltages that it holds, and leave the answer in it.

    `state` is that of an earlier result, and `is_far` says that the voltages are arbitrary.
    """
    model.form.follow_demand(model)
    net = model.form.restated(model, net)
    answer = _on_the_star(net, model, run or Run(), preset, nodes, tol, seed, state, is_far)
    return with_additions(model, answer)


def _on_the_star(
    net: Network,
    model: Any,
    run: Run,
    preset: str | None,
    nodes: str | None,
    tol: float,
    seed: int,
    state: State | None,
    is_far: bool = False,
) -> Answer:
    require_whole(model, "nodal-sdp")
    # A rating's error is that of both flows and of the node's own row.
    if preset:
        outcome, details = _as_printed(net, model, run, tol / 3, seed)
    else:
        outcome, details = _by_newton(net, model, run, tol / 3, nodes == "sdp", state, is_far)
    if not outcome.history:
        return Answer(outcome, details=details)
    model.form.last_state = outcome.state if outcome.status is Status.SOLVED else {}
    outcome = replace(outcome, objective=cost_terms(model)[1] * outcome.objective, model=model)
    prices = None if preset else model.form.prices(model)
    return answer_in(net, model, outcome, prices, tol, details)


def _by_newton(
    net: Network,
    model: Any,
    run: Run,
    tol: float,
    always_sdp: bool,
    state: State | None,
    is_far: bool,
) -> tuple[Outcome, dict[str, Any]]:
    from pyomo_dopf.algorithms.nonconvex.star_newton import StarNewton  # Numba is slow to import.

    star = Star(model, currents_report, marginal_price([net]))
    driver = StarNewton(star, always_sdp)
    outcome = driver.solve(run.monitor(MAX_ITERATIONS), tol, state, is_far)
    return outcome, {
        "nodes": len(star.spokes),
        "rejected_steps": driver.rejected_steps,
        "restarts": driver.restarts,
        "sdp_solves": sum(node.sdp_solves for node in driver.nodes),
        "uncertified": driver.uncertified,
    }


def _as_printed(
    net: Network, model: Any, run: Run, tol: float, seed: int
) -> tuple[Outcome, dict[str, Any]]:
    star = Star(model, channels_report, marginal_price([net]))
    driver = drohs.Drohs(star, np.sqrt(PAPER_RHO), tol, seed)
    outcome = driver.solve(run.monitor(drohs.MAX_ITERATIONS))
    counts = {f"{verdict}_solves": count for verdict, count in driver.counts.items()}
    return outcome, {"nodes": len(star.spokes), **counts}


def currents_report(block: Any) -> Report:
    """A bus's voltages, measured by its own voltage and the currents into its branches.

    In these units a node's powers curve alike whatever the impedances.
    """
    if not hasattr(block, "parts"):
        return NO_REPORT
    node = block.parts.node
    own = np.sqrt(VOLTAGE_WEIGHT) * np.eye(1, len(node.buses))
    square = real_matrix(np.linalg.qr(np.vstack([own, node.currents])).R)
    return Report(block.parts.v, square, np.zeros(len(square), dtype=np.int64), block.parts.name)


def channels_report(block: Any) -> Report:
    """A bus's nodal variables: α, β, γ and δ in channel 0, and ω in channel 1."""
    if not hasattr(block, "parts"):
        return NO_REPORT
    power, voltage = block.parts.node.power_channel(), block.parts.node.voltage_channel()
    channels = np.repeat([0, 1], [len(power), len(voltage)])
    return Report(block.parts.v, np.vstack([power, voltage]), channels, block.parts.name)


def _check(
    preset: str | None, nodes: str | None, start: str | None, seed: Any, warm_start: Result | None
) -> None:
    if nodes is not None:
        require_choice("nodal solver", nodes, ("local", "sdp"))
        if preset and nodes != "sdp":
            raise InputError("the paper's preset solves every node by SDP; leave out nodes")
    if start is not None:
        require_choice("start", start, ("flat", "random", "power-flow"))
        if warm_start is not None:
            raise InputError("give either start or warm_start, not both")
    if seed is not None:
        if not isinstance(seed, Integral) or int(seed) < 0:
            raise InputError(f"seed must be a whole number from 0, not {seed!r}")
        if not preset and start != "random":
            raise InputError("seed applies only to a random start and to the paper's preset")


def _start(net: Network, kind: str, preset: str | None, seed: int) -> OperatingPoint:
    flat, random = OperatingPoint.flat(net), np.random.default_rng(seed)
    count = len(flat.vm)
    if kind == "power-flow":
        flow = power_flow(net)
        if not flow.converged:
            raise InputError(f"{net.name}: the stored dispatch has no power flow to start from")
        return from_references(net, flow.point)
    if kind == "random":
        voltage = random.random(count) + 1j * random.random(count)
    elif preset:
        voltage = 1 + 1j * random.uniform(-0.1, 0.1, count)
    else:
        return flat
    return replace(flat, vm=np.abs(voltage), va=np.angle(voltage))
