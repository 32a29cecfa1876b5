"""`sweep`: a linearised method over a range of demand."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from pyomo_dopf.algorithms.run.options import check_options, check_values
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.features import require_modelled
from pyomo_dopf.grid.readers import read
from pyomo_dopf.methods.base_point import find_base
from pyomo_dopf.methods.lopf import Study
from pyomo_dopf.methods.run import Run, options_of
from pyomo_dopf.methods.table import METHODS, method_named
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.result import Result


def sweep(
    case: Any,
    load_scales: Iterable[float],
    method: str = "d-lopf",
    *,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    **options: Any,
) -> list[Result]:
    """Solve a linearised method for each multiple of the demand, around one base point.

    The four LOPF methods build their model once, and each solve starts from the last.

    Args:
        case: A Network, or anything that `read` takes.
        load_scales: The factors on all real and reactive demand.
        method: The name of a linearised method.
        max_iterations: The most iterations of each solve.
        time_limit: The most seconds of each solve.
        **options: The method's own options. None means the default.

    Raises:
        InputError: For a case or an option that cannot be used, or if there is no base point.
    """
    entry, scales = method_named(method), list(load_scales)
    if entry.physics != "linearised":
        able = ", ".join(name for name, each in METHODS.items() if each.physics == "linearised")
        raise InputError(f"method {method!r} has no base point to sweep around; use {able}")
    function = entry.load()
    options = {name: value for name, value in options.items() if value is not None}
    check_options(method, [name for name in options_of(function) if name != "load_scale"], options)
    for scale in scales:
        check_values({"load_scale": scale})
    net, run = read(case), Run(max_iterations, time_limit)
    require_modelled(net, method)
    base = find_base(net, options.get("base"), run, options.get("soft_limits", False))
    if isinstance(base, Answer):
        raise InputError(base.outcome.message)
    options["base"] = base
    study = Study(net, method[0], **options) if method.endswith("-lopf") else None
    results = []
    for scale in scales:
        run = Run(max_iterations, time_limit)
        if study is None:
            answer = function(net, run, load_scale=scale, **options)
        else:
            answer = study.answer(run, scale, keep=True)
        answer.details.update(load_scale=scale, base_seconds=base.seconds)
        # The next solve changes the model, so no result may hold it.
        results.append(replace(run.result(answer, method, net.name, net), model=None))
    return results
