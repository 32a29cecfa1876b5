"""`compare`: one case by several methods, or by several steps."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pyomo_dopf.algorithms.run.options import STEPS, check_options, check_values, step_takes
from pyomo_dopf.base.errors import InputError, listing, require_choice, unknown
from pyomo_dopf.base.progress import Outcome, Progress
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.areas.partitions import partition
from pyomo_dopf.grid.areas.split_files import is_split
from pyomo_dopf.grid.areas.study import posed
from pyomo_dopf.grid.dc.approximation import CONVENTIONS
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.readers import read
from pyomo_dopf.methods.entry import OF_THE_CASE, solve
from pyomo_dopf.methods.run import Run, options_of
from pyomo_dopf.methods.table import METHODS, WITH_STORAGE, method_named
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.comparison import Comparison
from pyomo_dopf.results.result import Result

AC = "ac"
_CENTRAL_DC = ("btheta", "ptdf")
ONE_METHOD_ONLY = ("warm_start", "checkpoint", "model")
"""Options whose value belongs to one method, so that no two can share it."""
_EVERY_METHOD = ("max_iterations", "time_limit", *OF_THE_CASE)


@dataclass(frozen=True)
class _Entry:
    """A row of the table, before it is solved."""

    method: str
    options: dict[str, Any]

    @property
    def is_ac(self) -> bool:
        return METHODS[self.method].physics == "AC"

    def takes(self, option: str) -> bool:
        return option in _taken(self.method) and step_takes(self.options.get("step"), option)


def compare(
    case: Any,
    methods: Iterable[str] | Mapping[str, Mapping[str, Any]] | None = None,
    *,
    steps: Iterable[str] | None = None,
    reference: str | None = None,
    callback: Callable[[str, Progress], object] | None = None,
    **options: Any,
) -> Comparison:
    """Solve one case by several methods. One that fails is a row with its status and reason.

    Args:
        case: A Network, or anything that `read` takes.
        methods: The methods' names; by default, all that model the case. Or a mapping from a row's
            name to its own options, with `method` among them unless the row's name is a method's.
        steps: Each method that takes a `step` gets a row for each of these, such as `ac-areas atc`.
            Unless there is a `reference`, the central method of their physics is added.
        reference: The row that gaps and price errors are measured against; a method that is not
            among `methods` is added. By default `ac` if it solves, else the first AC method that
            does, else the first of any.
        callback: Called with a row's name and a `Progress` after each iteration. Returning True,
            like Ctrl-C, stops that solve and leaves the rest unsolved.
        **options: Options of `solve`. Each goes to the methods that take it, and limits hold for
            each method apart. None means the default.

    Raises:
        InputError: For a case that cannot be read, an option that no chosen method takes, or
            input that every method refuses.
    """
    shared = {name: value for name, value in options.items() if value is not None}
    if is_split(case):
        raise InputError(f"{case}: a comparison needs the whole case, not split files")
    net = read(case, costs=shared.pop("costs", None))
    chosen = _able(net, shared) if methods is None else methods
    entries, central = _entries(chosen), None
    if steps is not None:
        if "step" in shared:
            raise InputError("give either step or steps")
        if methods is None:
            entries = {name: each for name, each in entries.items() if each.takes("step")}
        entries = _by_step(entries, _names(steps, "step", STEPS))
        central = _central(entries)
    if (first := reference or central) is not None and first not in entries:
        require_choice("reference", first, [*entries, *METHODS])
        entries = {first: _Entry(first, {}), **entries}
    entries = _with_shared(entries, shared)
    _require_usable(net, shared)
    for note in net.notes:
        warnings.warn(f"{net.name}: {note}", stacklevel=2)

    solves = _Solves(replace(net, notes=()), callback)
    # The AC optimum comes first, as it is the linearised methods' base point.
    for name in sorted(entries, key=lambda name: entries[name].method != AC):
        solves.add(name, entries[name])
    if len(solves.refusals) == len(entries):
        raise solves.refusals[0]
    results = {name: solves.results[name] for name in entries}
    rank = {name: (e.method != AC, not e.is_ac, name != central) for name, e in entries.items()}
    candidates = sorted(rank, key=rank.__getitem__)
    solved = [name for name in candidates if results[name].solved and reference in (None, name)]
    return Comparison(net.name, results, solved[0] if solved else None)


def _able(net: Network, shared: dict[str, Any]) -> list[str]:
    """The methods that model the case's periods, outages and storage."""
    case = posed(net, shared.get("profile"), shared.get("security"))
    dc = [name for name, method in METHODS.items() if method.physics == "DC"]
    if case.horizon is not None or case.active.branches.guarded.any():
        return dc
    return [*dc, *WITH_STORAGE] if len(case.active.storage) else list(METHODS)


def _names(given: Any, kind: str, known: Iterable[str]) -> list[str]:
    """Names of methods or of steps, from a list or from text with commas."""
    if isinstance(given, str):
        given = [name.strip() for name in given.split(",")]
    if not isinstance(given, Iterable):
        raise InputError(f"{kind}s must be a list of names, not {given!r}")
    if not (names := list(given)):
        raise InputError(f"there are no {kind}s to compare")
    for name in names:
        require_choice(kind, name, list(known))
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{kind} {twice[0]!r} is named twice")
    return names


def _entries(methods: Any) -> dict[str, _Entry]:
    """The rows asked for, each with its own options."""
    if not (isinstance(methods, Mapping) and methods):
        methods = {name: {} for name in _names(methods, "method", METHODS)}
    entries = {}
    for name, given in methods.items():
        if not (isinstance(name, str) and name and isinstance(given, Mapping)):
            raise InputError(f"methods must map names to options, not {name!r} to {given!r}")
        own = {key: value for key, value in given.items() if value is not None}
        method = own.pop("method", name)
        check_options(method, _taken(method), own)
        entries[name] = _Entry(method, own)
    return entries


def _by_step(entries: dict[str, _Entry], steps: list[str]) -> dict[str, _Entry]:
    """The rows, with one for each step in place of each that takes a step and names none."""
    free = [name for name, e in entries.items() if e.takes("step") and "step" not in e.options]
    if not free:
        able = listing([method for method in METHODS if "step" in _taken(method)])
        raise InputError(f"steps need a method that takes one and has none of its own: {able}")
    rows: dict[str, _Entry] = {}
    for name, entry in entries.items():
        if name not in free:
            rows[name] = entry
            continue
        for step in steps:
            if (row := f"{name} {step}") in entries:
                raise InputError(f"the row {row!r} is named twice")
            rows[row] = _Entry(entry.method, entry.options | {"step": step})
    return rows


def _central(entries: dict[str, _Entry]) -> str:
    """The row, or else the method, whose central solve the steps are measured against."""
    methods = (AC,) if any(entry.is_ac for entry in entries.values()) else _CENTRAL_DC
    return next((name for name, e in entries.items() if e.method in methods), methods[0])


def _taken(method: str) -> list[str]:
    return list(dict.fromkeys([*options_of(method_named(method).load()), *_EVERY_METHOD]))


def _with_shared(entries: dict[str, _Entry], shared: dict[str, Any]) -> dict[str, _Entry]:
    """The rows with the shared options that each takes. A row's own options prevail."""
    check_values(shared)
    added: dict[str, dict[str, Any]] = {name: {} for name in entries}
    for option, value in shared.items():
        takers = [name for name, entry in entries.items() if entry.takes(option)]
        if option == "solver":  # Ipopt is for the AC equations, and nothing else takes them.
            takers = [name for name in takers if entries[name].is_ac == (value == "ipopt")]
            takers = [
                name for name in takers if entries[name].method != "soc" or value == "clarabel"
            ]
        if not takers:
            raise _not_taken(option, value, entries)
        if option in ONE_METHOD_ONLY and len(takers) > 1:
            raise InputError(f"{listing(takers)} cannot share a {option}: give each its own")
        for name in takers:
            added[name][option] = value
    return {name: _Entry(each.method, added[name] | each.options) for name, each in entries.items()}


def _not_taken(option: str, value: Any, entries: dict[str, _Entry]) -> InputError:
    chosen = listing(entries, most=20)
    if option == "solver":
        return InputError(f"none of {chosen} takes the solver {value!r}")
    if any(option in _taken(entry.method) for entry in entries.values()):
        return InputError(f"none of {chosen} has a step that takes the option {option!r}")
    known = {method: _taken(method) for method in METHODS}
    if able := [method for method, taken in known.items() if option in taken]:
        text = f"none of {chosen} takes the option {option!r}; it is for {listing(able, most=20)}"
        return InputError(text)
    return unknown("option", option, sorted({name for each in known.values() for name in each}))


def _require_usable(net: Network, shared: dict[str, Any]) -> None:
    """Refuse now what would otherwise fail in several rows, after the others were solved."""
    if "susceptance" in shared:
        require_choice("susceptance convention", shared["susceptance"], CONVENTIONS)
    if "areas" in shared:
        partition(net, shared["areas"])


class _Solves:
    """Solves one row after another, with one AC optimum for all the linearised methods."""

    def __init__(self, net: Network, callback: Callable[[str, Progress], object] | None) -> None:
        self.net, self.callback = net, callback
        self.results: dict[str, Result] = {}
        self.refusals: list[InputError] = []
        self._optima: dict[bool, Result] = {}

    def add(self, name: str, entry: _Entry) -> None:
        """Solve a row; whatever goes wrong becomes its status."""
        run = Run()
        try:
            if any(each.status is Status.INTERRUPTED for each in self.results.values()):
                found: Result | Outcome = Outcome(Status.INTERRUPTED, "not started")
            else:
                found = self._solve(name, entry)
        except KeyboardInterrupt:
            found = Outcome(Status.INTERRUPTED, "interrupted")
        except InputError as error:
            self.refusals.append(error)
            found = Outcome(Status.FAILED, str(error))
        except Exception as error:
            found = Outcome(Status.FAILED, f"{type(error).__name__}: {error}")
        if isinstance(found, Outcome):
            found = run.result(Answer(found), entry.method, self.net.name, self.net)
        self.results[name] = found

    def _solve(self, name: str, entry: _Entry) -> Result | Outcome:
        options, soft = entry.options, bool(entry.options.get("soft_limits"))
        if "base" in _taken(entry.method) and "base" not in options:
            if soft not in self._optima:
                limit = options.get("time_limit")
                self._optima[soft] = self._run(AC, AC, soft_limits=soft, time_limit=limit)
            base = self._optima[soft]
            if not base.solved:
                message = f"no base point, as the AC optimal power flow ended {base.status}"
                return Outcome(base.status, message)
            options = {**options, "base": base}
        result = self._run(name, entry.method, **options)
        # A base point is at the case's own demand, as in `solve`.
        if entry.method == AC and not options.keys() & {"load_scale", "max_iterations"}:
            self._optima.setdefault(soft, result)
        return result

    def _run(self, name: str, method: str, **options: Any) -> Result:
        callback = None if self.callback is None else partial(self.callback, name)
        # A dozen models of a large grid would fill the memory.
        return replace(solve(self.net, method, callback=callback, **options), model=None)
