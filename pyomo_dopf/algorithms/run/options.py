"""The options of the drivers, and checks on those of a driver or a method."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Protocol

from pyomo_dopf.base.errors import InputError, listing, require_choice, unknown
from pyomo_dopf.base.files import PathLike
from pyomo_dopf.solvers.registry import require_solver

if TYPE_CHECKING:
    from pyomo_dopf.algorithms.admm.splitting import Acceleration, PenaltyRule
    from pyomo_dopf.algorithms.problem.structure import Structure

STEPS = ("newton", "admm", "atc", "app", "metric")
PRIVATE_STEPS = ("admm", "atc", "app")
"""Those that send only the links' terms and prices. The others send matrices of derivatives."""
MIP_GAP = 1e-3
_OF_ADMM = ("solver", "solver_options", "rho", "penalty", "acceleration")
_OWN_RULE = ("penalty", "acceleration", "preset")
_NOT_TAKEN = {
    "newton": (*_OF_ADMM, "preset"),
    "atc": _OWN_RULE,
    "app": _OWN_RULE,
    "metric": ("preset",),
}
_POSITIVE = ("tol", "time_limit", "rho", "rho_pq", "rho_va", "load_scale")
_COUNTS = ("max_iterations", "workers")


class Lagged(Protocol):
    """Row bounds that depend on the last iterate. Every process calls each method together."""

    def refresh(self, structure: "Structure") -> float:
        """Move the bounds to the agents' points; return how far those then violate them."""

    def retreat(self, structure: "Structure") -> bool:
        """Loosen the bounds, which left an agent with no solution; False if they cannot be."""


@dataclass(frozen=True)
class Options:
    """How a driver runs. Limits and progress are the Monitor's.

    Attributes:
        step: How the blocks are coordinated. By default `newton`, where the blocks allow it and
            no option of ADMM is given.
        solver: The back end of the blocks, and `solver_options` its own options.
        rho: The penalty of ADMM, ATC or APP: fixed, or the first one if there is a `penalty` rule.
        tol: The violation to stop at.
        agents: Each agent's block, or blocks, if they are not the model's top-level ones.
        mip_gap: The relative gap at which an integer point is good enough.
        prove: Whether a central search of a large program goes on until that gap is proved.
        price: A typical link price. It also says that the rows are in per unit.
        verified: Returns the true violation at the point in the model, which must be within
            `tol` too.
        normalise: Whether ADMM divides each link by its largest coefficient.
        published: Leave out all that the method's paper does not have.
        label: Tells a checkpoint's problem from one that differs only in its lazy rows.
        lagged: For ADMM on integer blocks, row bounds that follow the iterates.
    """

    step: str | None = None
    solver: str | None = None
    solver_options: Mapping[str, Any] | None = None
    rho: float | None = None
    penalty: "PenaltyRule | None" = None
    acceleration: "Acceleration | None" = None
    tol: float | None = None
    workers: int = 1
    checkpoint: PathLike | None = None
    agents: Sequence[Any] | None = None
    mip_gap: float = MIP_GAP
    prove: bool = True
    price: float | None = None
    verified: Callable[[], float] | None = None
    normalise: bool = True
    published: bool = False
    label: str = ""
    lagged: Lagged | None = None

    def __post_init__(self) -> None:
        from pyomo_dopf.algorithms.admm.splitting import Acceleration, PenaltyRule

        if self.step is not None:
            require_choice("step", self.step, STEPS)
        for name in self.admm_options:
            if not step_takes(self.step, name):
                step = "Newton" if self.step == "newton" else self.step
                raise InputError(f"the {step} step does not take the option {name!r}")
        for name, kind in (("penalty", PenaltyRule), ("acceleration", Acceleration)):
            if not isinstance(getattr(self, name), kind | None):
                raise InputError(f"{name} must be an instance of {kind.__name__}")

    @property
    def admm_options(self) -> list[str]:
        """The options given that only ADMM and its kin take."""
        return [name for name in _OF_ADMM if getattr(self, name) is not None]


def step_takes(step: str | None, option: str) -> bool:
    """Whether a step has a use for one of its method's options."""
    return option not in _NOT_TAKEN.get(step or "", ())


def check_options(method: str, taken: list[str], options: Mapping[str, Any]) -> None:
    """Refuse options that a method does not take, and values that no method could use."""
    for name in options.keys() - set(taken):
        guess = str(unknown("option", name, taken)).partition("; ")[2]
        hint = guess if guess.startswith("did") else f"it takes {listing(taken, most=20)}"
        raise InputError(f"{method} does not take the option {name!r}; {hint}")
    check_values(options)


def check_values(options: Mapping[str, Any]) -> None:
    """Refuse bad values of the options that mean the same in every method."""
    for name, value in options.items():
        if value is None:
            continue
        if name in _POSITIVE and not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise InputError(f"{name} must be a positive number, not {value!r}")
        if name in _COUNTS and not (isinstance(value, Integral) and int(value) >= 1):
            raise InputError(f"{name} must be a whole number from 1, not {value!r}")
        if name == "solver":
            require_solver(value)
        if name == "preset" and value != "paper":
            raise unknown("preset", value, ["paper"])
