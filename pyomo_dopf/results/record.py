"""What a solve leaves behind, as plain data. Files, plots and reports are made from it."""

import math
from dataclasses import dataclass, field
from typing import Any

from pyomo_dopf.base.progress import Progress, State
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.tables import Tables


@dataclass(frozen=True, eq=False)
class Record:
    """The fields of a `Result`, which describes them."""

    status: Status
    method: str
    case: str
    objective: float
    iterations: int
    seconds: float
    max_violation: float
    worst: str = field(default="", repr=False)
    message: str = field(default="", repr=False)
    details: dict[str, Any] = field(default_factory=dict, repr=False)
    tables: Tables = field(default_factory=dict, repr=False)
    progress: tuple[Progress, ...] = field(default=(), repr=False)
    state: State = field(default_factory=dict, repr=False)
    fingerprint: str = field(default="", repr=False)
    network: Network | None = field(default=None, repr=False)
    model: Any = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        # A model holds factorisations, which cannot be copied or pickled.
        return {**vars(self), "model": None}

    @property
    def solved(self) -> bool:
        """Whether the status is `solved`."""
        return self.status is Status.SOLVED

    @property
    def over_time(self) -> bool:
        """Whether it is of a commitment or a dispatch over periods."""
        return "periods" in self.details

    @property
    def cost_unit(self) -> str:
        """The unit of `objective`: $ over periods, and else $/h."""
        return "$" if self.over_time else "$/h"

    def summary(self) -> dict[str, Any]:
        """What `--json` prints: plain values, with None for a figure that is not finite."""
        names = ("status", "method", "case", "objective", "iterations", "seconds", "max_violation")
        shown = {name: getattr(self, name) for name in (*names, "worst", "message", "details")}
        return dict(plain(shown))


def cost_figures(result: Record) -> dict[str, str]:
    """The cost, its bound and the gap between them in words, as far as they are known."""
    figures = {"lower bound" if "relaxation" in result.details else "cost": result.objective}
    for side in ("lower", "upper"):
        if (bound := result.details.get(f"{side}_bound")) is not None:
            figures[f"{side} bound"] = bound
    shown = {
        name: f"{x:,.2f} {result.cost_unit}" for name, x in figures.items() if math.isfinite(x)
    }
    gap = result.details.get("gap")
    return shown if gap is None else shown | {"gap": f"{gap:.3%}"}


def shown_details(result: Record) -> dict[str, Any]:
    """The details worth a reader's time: an Ipopt that only stood by is not."""
    idle = ("ipopt", "ipopt_seconds") if result.details.get("solver") == "newton" else ()
    return {name: figure for name, figure in result.details.items() if name not in idle}


def plain(value: Any) -> Any:
    """A value as strict JSON takes it, with None for a number that is not finite."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, str):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
