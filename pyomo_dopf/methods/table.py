"""The method table. It imports no method until one is asked for."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo_dopf.base.errors import InputError, unknown


@dataclass(frozen=True)
class Method:
    """A method: its function, its physics (DC, linearised, relaxed or AC), and where it runs.

    A `parallel` one runs under MPI, and one that is `by_area` from split files too.
    """

    location: str
    physics: str
    summary: str
    parallel: bool = False
    by_area: bool = False

    def load(self) -> Callable[..., Any]:
        """The function `(net, run, *, options) -> Answer`."""
        return _function(self.location)


def _function(location: str) -> Callable[..., Any]:
    module, name = location.split(":")
    function: Callable[..., Any] = getattr(
        importlib.import_module(f"pyomo_dopf.methods.{module}"), name
    )
    return function


CENTRAL = "central"
DEFAULT = "kron-admm"
METHODS = {
    "btheta": Method("central_dc:solve_btheta", "DC", "central, on bus angles"),
    "ptdf": Method("central_dc:solve_ptdf", "DC", "central, on lazy shift factors"),
    "kron-admm": Method("kron_admm:solve", "DC", "by area, on Kron reductions", True, True),
    "angle-admm": Method("angle_admm:solve", "DC", "by area, on shared angles", True, True),
    "ac": Method("ac:solve", "AC", "central, by an interior-point method"),
    "ac-areas": Method("ac_areas:solve", "AC", "by area, on shared voltages", True, True),
    "soc": Method("soc:solve", "relaxed", "a lower bound, by second-order cones"),
    "s-lopf": Method("lopf:solve_s", "linearised", "sparse, on voltages and angles"),
    "d-lopf": Method("lopf:solve_d", "linearised", "dense, with losses by branch"),
    "c-lopf": Method("lopf:solve_c", "linearised", "compact, with system losses"),
    "p-lopf": Method("lopf:solve_p", "linearised", "real power only"),
    "lossy-ptdf": Method("lossy:solve_ptdf", "linearised", "DC shift factors with losses"),
    "lossy-btheta": Method("lossy:solve_btheta", "linearised", "DC angles with losses"),
    "component-admm": Method("component_admm:solve", "AC", "by component", parallel=True),
    "nodal-sdp": Method("nodal_sdp:solve", "AC", "by bus, around one centre"),
}
WITH_STORAGE = ("ac", "ac-areas", "soc")
"""Beside the DC methods, those that model storage."""


def method_named(name: str) -> Method:
    """The table's entry, or an error with a suggestion."""
    if not isinstance(name, str) or name not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[name]


def require_bounded(method: str) -> None:
    """Refuse the option `bound` for a method that does not solve the AC problem."""
    able = [name for name, each in METHODS.items() if each.physics == "AC"]
    if method not in able:
        raise InputError(f"{method} does not take the option 'bound'; it is for {', '.join(able)}")


_BUILT = {
    "btheta": ("central_dc", "central_dc"),
    "ptdf": ("central_dc", "central_dc"),
    "kron-admm": ("by_area", "central_dc"),
    "angle-admm": ("by_area", "central_dc"),
    "ac": ("ac", "ac"),
    "ac-areas": ("ac_areas", "ac"),
    "soc": ("soc", "soc"),
    "component-admm": ("component_admm", "ac"),
    "nodal-sdp": ("nodal_sdp", "ac"),
    "commitment": ("commitment_by_zone", "commitment_central"),
    **{f"{form}-lopf": ("lopf", "lopf") for form in "sdcp"},
    **{f"{form}-losses": ("dc_losses", "dc_losses") for form in ("btheta", "ptdf")},
    **{f"lossy-{form}": ("lossy", "lossy") for form in ("btheta", "ptdf")},
}
"""By `Form.problem` or `method`, the modules that solve its models: apart, and centrally."""


def built_solver(method: str, central: bool) -> Callable[..., Any]:
    """The function `(model, run, *, options) -> Answer` for a model as a user has left it."""
    return _function(f"{_BUILT[method][central]}:solve_built")
