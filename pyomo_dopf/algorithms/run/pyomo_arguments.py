"""The arguments of Pyomo's `solve`, sorted into Pyomo's own and the options of a driver."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pyomo.opt import OptSolver

from pyomo_dopf.algorithms.run.options import check_options
from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.base.files import PathLike

SUFFIXES = ("dual", "rc")
_SHARED = ["max_iterations", "time_limit", "callback", "warm_start", "tee"]
_OWN = {
    "dopf.lazy": ["solver", "solver_options", "tol"],
    "dopf.admm": [
        *("solver", "solver_options", "tol", "step", "rho", "penalty", "acceleration"),
        *("workers", "checkpoint", "agents", "comm"),
    ],
}
_NUMBERS = {"tol": float, "time_limit": float, "rho": float, "max_iterations": int, "workers": int}
_SWITCHES = ("tee", "load_solutions", "report_timing")
# No file is written for a solver to read, and a start from the variables' values needs no asking.
_WITHOUT_EFFECT = (
    *("symbolic_solver_labels", "file_determinism", "skip_trivial_constraints", "solver_io"),
    *("output_fixed_variable_bounds", "save_results", "keepfiles", "warmstart"),
)


@dataclass(frozen=True)
class Arguments:
    """What a call of `solve` asks for. `options` are the driver's, checked by name and value."""

    options: dict[str, Any]
    tee: bool = False
    load_solutions: bool = True
    report_timing: bool = False
    logfile: PathLike | None = None
    suffixes: tuple[str, ...] = ()

    @classmethod
    def of(cls, driver: str, layers: Iterable[Any]) -> "Arguments":
        """From mappings or `name=value` words, each of which overrides those before it."""
        merged = {name: value for layer in layers for name, value in _as_dict(layer).items()}
        options = {
            name: _from_text(name, value) if isinstance(value, str) else value
            for name, value in merged.items()
            if value is not None and name not in _WITHOUT_EFFECT
        }
        own = {name: bool(options.pop(name)) for name in _SWITCHES if name in options}
        logfile, suffixes = options.pop("logfile", None), options.pop("suffixes", ())
        suffixes = (suffixes,) if isinstance(suffixes, str) else tuple(suffixes)
        for name in suffixes:
            require_choice("suffix", name, SUFFIXES)
        if not isinstance(logfile, str | os.PathLike | None):
            raise InputError(f"logfile must be a path, not {logfile!r}")
        check_options(driver, _SHARED + _OWN[driver], options)
        return cls(options, logfile=logfile, suffixes=suffixes, **own)


def _as_dict(layer: Any) -> dict[str, Any]:
    if isinstance(layer, str):
        try:
            layer = OptSolver._options_string_to_dict(layer)
        except ValueError as error:
            raise InputError(f"options must be name=value words, not {layer!r}") from error
    if not isinstance(layer, Mapping | None):
        raise InputError(f"options must be a mapping or name=value words, not {layer!r}")
    options = dict(layer or {})
    # Pyomo's own spelling. Its callers pass None for a limit that they were not given.
    if (limit := options.pop("timelimit", None)) is not None:
        options["time_limit"] = limit
    return options


def _from_text(name: str, text: str) -> Any:
    """An option's value. Text that is no number stays, for the check of values to refuse."""
    if name in _SWITCHES:
        require_choice(f"value of {name}", text.lower(), ("true", "false"))
        return text.lower() == "true"
    if name == "solver_options":
        return _as_dict(text)
    with suppress(KeyError, ValueError):
        return _NUMBERS[name](text)
    return text
