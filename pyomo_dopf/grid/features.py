"""The refusal of what a network holds and a method does not model."""

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.areas.area import Areas
from pyomo_dopf.grid.network import Network


def require_network(net: object) -> None:
    """Refuse what a builder cannot take, such as a case's name."""
    if not isinstance(net, Network):
        raise InputError(f"expected a Network, not {type(net).__name__}; dopf.read gives one")


def require_modelled(
    case: Network | Areas,
    what: str,
    *,
    storage: bool = False,
    periods: bool = False,
    outages: bool = False,
) -> None:
    """Refuse storage, a horizon and guarded branches, but for those that `what` takes.

    All processes that hold areas call it together.
    """
    if isinstance(case, Areas):
        flaws = [_flaw(a.net, what, storage, periods, outages) for a in case.held]
        told = [f"another area has what {what} does not model" * any(flaws)]
        flaws += case.comm.about("why a case is refused").gather(
            told if case.comm.private else flaws
        )
    else:
        require_network(case)
        flaws = [_flaw(case, what, storage, periods, outages)]
    for flaw in filter(None, flaws):
        raise InputError(f"{case.name}: {flaw}")


def _flaw(net: Network, what: str, storage: bool, periods: bool, outages: bool) -> str:
    stores, lines = net.active.storage, net.active.branches
    if len(stores) and not storage:
        return (
            f"storage {stores.label(0)} is not modelled by {what}; "
            "take it out of service, or use ac or a DC method"
        )
    if net.horizon is not None and not periods:
        return (
            f"{what} takes one period, not a time series of {net.horizon.periods}; "
            "take one (in Egret, with ModelData.clone_at_time), or use a DC method"
        )
    if lines.guarded.any() and not outages:
        return (
            f"{what} guards against no contingency, such as the loss of branch "
            f"{lines.label(int(lines.guarded.argmax()))}; pass security=False, or use a DC method"
        )
    return ""
