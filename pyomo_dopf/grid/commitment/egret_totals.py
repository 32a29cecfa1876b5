"""Egret's fuel supplies and security constraints."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.commitment.egret_attributes import Attributes
from pyomo_dopf.grid.commitment.totals import FUEL_SUPPLY, SECURITY_CONSTRAINT, Term, Total
from pyomo_dopf.grid.commitment.unit import Unit
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.readers.egret_elements import is_series

# Files write a bound this large for none.
_UNLIMITED = 1e20
_TABLES = {"generator": "generators", "storage": "storage"}


def fuel_supplies(
    supplies: Attributes, units: Attributes, made: Mapping[int, Unit], case: Network, first: int
) -> Iterator[Total]:
    """Those in service, numbered from `first`. `made` has the units in service, by row."""
    for number, row in enumerate(_in_service(supplies, "instantaneous"), first):
        name, terms = supplies.names[row], []
        for fuel in ("fuel", "aux_fuel"):
            users = [g for g, u in made.items() if u.fuel and _supply(units, fuel, g) == name]
            ids = tuple(case.generators.id[users].tolist())
            terms.append(Term(fuel, ids, np.ones((supplies.periods, len(ids)))))
        if supplies.rows[row].get("fuel_available") is None:
            raise supplies.error(row, "it has no fuel_available")
        upper = _bound(supplies.amount("fuel_available", row, np.inf), case)
        none = np.full(len(upper), np.inf)
        yield Total(number, FUEL_SUPPLY, FUEL_SUPPLY, name, tuple(terms), -none, upper, none)


def unknown_supplies(supplies: Attributes, units: Attributes, rows: Sequence[int]) -> list[str]:
    """A note on the units that name a supply which is not there."""
    known = {None, *(supplies.names[row] for row in np.flatnonzero(supplies.in_service()))}
    lost = np.zeros(len(units), dtype=bool)
    lost[rows] = [
        any(_supply(units, f, g) not in known for f in ("fuel", "aux_fuel")) for g in rows
    ]
    return units.note(lost, "its fuel supply is missing or out of service, so it limits nothing")


def _supply(units: Attributes, fuel: str, row: int) -> str | None:
    name = units.steady(f"{fuel}_supply", row)
    return None if name is None else str(name)


def security_constraints(listed: Attributes, case: Network, first: int) -> Iterator[Total]:
    """Those in service, numbered from `first`."""
    for number, row in enumerate(_in_service(listed, "pg"), first):
        lower, upper = (
            _bound(listed.get(f"{side}_bound", row, none), case)
            for side, none in (("lower", -np.inf), ("upper", np.inf))
        )
        for t in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
            raise listed.error(row, f"nothing lies within its bounds in period {t + 1}")
        terms = tuple(_terms(listed, row, case))
        penalty, kind = listed.amount("violation_penalty", row, np.inf), SECURITY_CONSTRAINT
        yield Total(number, kind, kind, listed.names[row], terms, lower, upper, penalty)


def _in_service(elements: Attributes, modelled: str) -> Iterator[int]:
    for row in np.flatnonzero(elements.in_service()).tolist():
        if str(elements.steady(key := f"{elements.kind}_type", row)) != modelled:
            raise elements.error(row, f"its {key} must be {modelled!r}; no other is modelled")
        yield row


def _bound(values: Floats, case: Network) -> Floats:
    return np.where(
        np.abs(values) < _UNLIMITED, values / case.base_mva, np.copysign(np.inf, values)
    )


def _terms(listed: Attributes, row: int, case: Network) -> Iterator[Term]:
    """Of the generators and the stores in service. A time series may stand at any level."""

    def now(value: Any, t: int) -> Any:
        if not is_series(value):
            return value
        if not isinstance(values := value.get("values"), Sequence | np.ndarray):
            values = ()
        if len(values) != listed.periods:
            raise listed.error(row, f"a time series in its coefs needs {listed.periods} values")
        return values[t]

    def entries(value: Any, t: int) -> dict[str, Any]:
        if not isinstance(value := now(value, t), Mapping):
            raise listed.error(row, "its coefs must have values by generator or storage, and name")
        return {str(key): now(each, t) for key, each in value.items()}

    weights = {k: np.zeros((listed.periods, len(getattr(case, t)))) for k, t in _TABLES.items()}
    places = {
        k: {str(n): at for at, n in enumerate(getattr(case, t).name)} for k, t in _TABLES.items()
    }
    for t in range(listed.periods):
        coefs = entries(listed.rows[row].get("coefs"), t).get("values")
        for kind, by_name in entries(coefs, t).items():
            for name, weight in entries(by_name, t).items():
                if name not in places.get(kind, ()):
                    raise listed.error(row, f"its coefs name unknown {kind} {name!r}")
                if not (isinstance(weight, Real) and -_UNLIMITED < float(weight) < _UNLIMITED):
                    raise listed.error(row, f"its coefficient of {name!r} is not a finite number")
                weights[kind][t, places[kind][name]] = weight
    for quantity, kind, sign in (
        ("pg", "generator", 1),
        ("discharge", "storage", 1),
        ("charge", "storage", -1),
    ):
        used = weights[kind].any(axis=0) & case.live[_TABLES[kind]]
        ids = getattr(case, _TABLES[kind]).id[used]
        yield Term(quantity, tuple(ids.tolist()), sign * weights[kind][:, used])
