"""`solve`: from a case and a method's name to a Result."""

import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyomo_dopf.algorithms.run.mpi import communicator
from pyomo_dopf.algorithms.run.options import check_options
from pyomo_dopf.base.audit import channel, place
from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.base.deadline import OutOfTime
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.files import PathLike
from pyomo_dopf.base.progress import Callback
from pyomo_dopf.grid.areas.split_files import is_split, read_split
from pyomo_dopf.grid.areas.study import posed
from pyomo_dopf.grid.features import require_modelled
from pyomo_dopf.grid.readers import read
from pyomo_dopf.methods.in_time import in_time, restarted, too_late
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
    private: bool | None = False,
    audit: PathLike | None = None,
    **options: Any,
) -> Result:
    """Solve an optimal power flow, and verify the answer.

    Args:
        case: A Network, anything that `read` takes, or a directory of split files. Or a Pyomo
            model from `pyomo_dopf.models`, with whatever was added to it.
        method: The name of a method. A model is solved by its own, unless this is `central`.
        max_iterations: The most iterations; each method has its own default.
        time_limit: The most seconds, from the reading of the case on.
        callback: Called with a `Progress` after each iteration; returning True stops the solve.
        comm: An mpi4py communicator, all of whose ranks make this call and get the result.
        bound: For an AC method, then solve the cone relaxation too, and add `lower_bound` and
            `gap` to the details.
        private: For a method by area, send nothing of an area but what is at its border. Each
            rank's result then has only its own areas' rows.
        audit: A file in which to list the messages that this rank sent.
        **options: The method's own options, `load_scale`, `costs` as in `read`, and for a DC
            method `security` and `profile` as in `models.btheta.build`. None means the default.

    Raises:
        InputError: For a case or an option that cannot be used.
    """
    options = {name: value for name, value in options.items() if value is not None}
    if "costs" in options:
        if is_split(case):
            raise InputError(f"{case}: split files hold their own costs; give the table to split")
        case = read(case, costs=options.pop("costs"))
    if bound not in (None, False, True):
        raise InputError(f"bound must be True or False, not {bound!r}")
    with channel(communicator(comm), private, audit) as ranks:
        run = Run(max_iterations, time_limit, callback, ranks)
        if not hasattr(case, "component_objects"):
            return _solve_case(case, method, run, options, bool(bound))
        from pyomo_dopf.methods.composed import solve_composed

        if private or audit:
            raise InputError("private and audit are for a case or split files, not for a model")
        return solve_composed(
            case, None if method is _UNNAMED else method, run, options, bool(bound)
        )


def _solve_case(case: Any, method: str, run: Run, options: dict[str, Any], bound: bool) -> Result:
    ranks = run.comm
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
        options["warm_start"] = _own_result(options["warm_start"], ranks)

    split = is_split(case)
    able = ", ".join(name for name, each in METHODS.items() if each.by_area)
    if split and not entry.by_area:
        raise InputError(f"{case}: split files are solved by {able}, not {method}")
    if ranks.private and not entry.by_area:
        raise InputError(f"a private solve is by {able}, not {method}")
    if ranks.private and bound:
        raise InputError("a bound needs the whole case in one place, so it cannot be private")
    if split and bound:
        raise InputError(
            f"{case}: a bound needs the whole case, which no process has of split files"
        )
    # The limit covers the reading too, though a result's seconds start after it.
    run = replace(run, started=time.perf_counter())
    try:
        with run.monitor(1).deadline():
            grid: Any = read_split(case, ranks) if split else read(case)
            grid = posed(grid, options.pop("profile", None), options.pop("security", None))
    except OutOfTime:
        name = Path(case).stem if isinstance(case, str | Path) else "case"
        return run.result(too_late(run), method, name, None)
    if entry.physics != "DC":
        require_modelled(grid, method, storage=method in WITH_STORAGE)
    if split:
        notes = ranks.about("the reader's notes").collect(n for a in grid.held for n in a.net.notes)
    else:
        notes = grid.notes
    for note in dict.fromkeys(notes) if ranks.reports else ():
        warnings.warn(f"{grid.name}: {note}", stacklevel=3)
    if "load_scale" in options and "load_scale" not in taken:
        grid = grid.scale_load(options.pop("load_scale"))
    run = restarted(run)
    relaxation = None
    if bound:
        from pyomo_dopf.methods.bound import Relaxation

        relaxation = Relaxation.of_case(grid, bool(options.get("soft_limits")))
    answer = in_time(run, lambda: function(grid, run, **options))
    if relaxation is not None:
        answer = relaxation.beside(answer, run)
    return run.result(
        answer, method, grid.name, None if split or (ranks.private and ranks.size > 1) else grid
    )


def _own_result(path: PathLike, comm: Communicator) -> Result:
    """The saved result, or this process's part of it if it has one."""
    own = Path(path, place(comm.rank, comm.size))
    return load_result(own if own.is_dir() else path)
