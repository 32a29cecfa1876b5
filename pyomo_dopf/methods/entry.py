"""`solve`: from a case and a method's name to a Result."""

import warnings
from typing import Any

from pyomo_dopf.algorithms.run.mpi import communicator
from pyomo_dopf.algorithms.run.options import check_options
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.progress import Callback
from pyomo_dopf.grid.areas.split_files import is_split, read_split
from pyomo_dopf.grid.areas.study import posed
from pyomo_dopf.grid.features import require_modelled
from pyomo_dopf.grid.readers import read
from pyomo_dopf.methods.run import Run, options_of
from pyomo_dopf.methods.table import DEFAULT, METHODS, WITH_STORAGE, method_named, require_bounded
from pyomo_dopf.results.loading import load_result
from pyomo_dopf.results.result import Result

OF_THE_CASE = ("load_scale", "security", "profile")
"""The options that say what is solved, whichever method solves it."""


class _Unnamed(str):
    """The default method, told apart from the same name given: a model has its own."""

    __slots__ = ()


_UNNAMED = _Unnamed(DEFAULT)


def solve(
    case: Any,
    method: str = _UNNAMED,
    *,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    comm: Any = None,
    bound: bool | None = False,
    **options: Any,
) -> Result:
    """Solve an optimal power flow, and verify the answer.

    Args:
        case: A Network, anything that `read` takes, or a directory of split files. Or a Pyomo
            model from `pyomo_dopf.models`, with whatever was added to it.
        method: The name of a method. A model is solved by its own, unless this is `central`.
        max_iterations: The most iterations; each method has its own default.
        time_limit: The most seconds.
        callback: Called with a `Progress` after each iteration; returning True stops the solve.
        comm: An mpi4py communicator, all of whose ranks make this call and get the result.
        bound: For an AC method, then solve the cone relaxation too, and add `lower_bound` and
            `gap` to the details.
        **options: The method's own options, `load_scale`, and for a DC method `security` and
            `profile` as in `models.btheta.build`. None means the default.

    Raises:
        InputError: For a case or an option that cannot be used.
    """
    options = {name: value for name, value in options.items() if value is not None}
    if bound not in (None, False, True):
        raise InputError(f"bound must be True or False, not {bound!r}")
    ranks = communicator(comm)
    if hasattr(case, "component_objects"):
        from pyomo_dopf.methods.composed import solve_composed

        named = None if method is _UNNAMED else method
        return solve_composed(
            case, named, Run(max_iterations, time_limit, callback, ranks), options, bool(bound)
        )
    entry, method = method_named(method), str(method)
    if ranks.size > 1 and not entry.parallel:
        able = ", ".join(name for name, each in METHODS.items() if each.parallel)
        raise InputError(f"method {method!r} runs in one process; under MPI use {able}")
    if bound:
        require_bounded(method)
    function = entry.load()
    taken = options_of(function)
    check_options(method, list(dict.fromkeys([*taken, *OF_THE_CASE])), options)
    if not isinstance(options.get("warm_start"), Result | None):
        options["warm_start"] = load_result(options["warm_start"])

    split = is_split(case)
    if split and not entry.by_area:
        able = ", ".join(name for name, each in METHODS.items() if each.by_area)
        raise InputError(f"{case}: split files are solved by {able}, not {method}")
    if split and bound:
        raise InputError(
            f"{case}: a bound needs the whole case, which no process has of split files"
        )
    grid: Any = read_split(case, ranks) if split else read(case)
    grid = posed(grid, options.pop("profile", None), options.pop("security", None))
    if entry.physics != "DC":
        require_modelled(grid, method, storage=method in WITH_STORAGE)
    notes = ranks.gather(n for area in grid.held for n in area.net.notes) if split else grid.notes
    for note in () if ranks.rank else dict.fromkeys(notes):
        warnings.warn(f"{grid.name}: {note}", stacklevel=2)
    if "load_scale" in options and "load_scale" not in taken:
        grid = grid.scale_load(options.pop("load_scale"))
    run = Run(max_iterations, time_limit, callback, ranks)
    relaxation = None
    if bound:
        from pyomo_dopf.methods.bound import Relaxation

        relaxation = Relaxation.of_case(grid, bool(options.get("soft_limits")))
    answer = function(grid, run, **options)
    if relaxation is not None:
        answer = relaxation.beside(answer, run)
    return run.result(answer, method, grid.name, None if split else grid)
