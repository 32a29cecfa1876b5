"""The links for other zones' outages in a private solve, which hold no rating and no load."""

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.models.forms.outage_margins import OutageMargins
from pyomo_dopf.models.forms.zonal_charges import ExternalOutageCharges
from pyomo_dopf.models.forms.zonal_outages import OutageExchange


class ZoneMargins(OutageMargins, OutageExchange):
    """Equation (11) as -margin + share push <= 0, with the zonal keys."""

    def bounds(self, keys: Ints) -> tuple[Floats, Floats]:
        (lower, upper), (_, outage, _, period) = super().bounds(keys), self.split(keys)
        return lower, np.where(self.outages.can_happen(outage, period), upper, np.inf)


class ChargedMargins(ZoneMargins, ExternalOutageCharges):
    """The same, where overloads are charged for each outage apart."""
