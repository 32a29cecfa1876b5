"""Entry points shaped like Egret's, so that changing one import moves a workflow over."""

from pyomo_dopf.egret.acopf import (
    create_atan_acopf_model,
    create_psv_acopf_model,
    create_riv_acopf_model,
    create_rsv_acopf_model,
    solve_acopf,
)
from pyomo_dopf.egret.dcopf import create_btheta_dcopf_model, create_ptdf_dcopf_model, solve_dcopf
from pyomo_dopf.egret.dcopf_losses import (
    create_btheta_losses_dcopf_model,
    create_ptdf_losses_dcopf_model,
    solve_dcopf_losses,
)
from pyomo_dopf.egret.lopf import solve_lopf
from pyomo_dopf.egret.scopf import create_scopf_model, solve_scopf
from pyomo_dopf.egret.shared import SolveError
from pyomo_dopf.egret.unit_commitment import solve_unit_commitment

__all__ = [
    "SolveError",
    "create_atan_acopf_model",
    "create_btheta_dcopf_model",
    "create_btheta_losses_dcopf_model",
    "create_psv_acopf_model",
    "create_ptdf_dcopf_model",
    "create_ptdf_losses_dcopf_model",
    "create_riv_acopf_model",
    "create_rsv_acopf_model",
    "create_scopf_model",
    "solve_acopf",
    "solve_dcopf",
    "solve_dcopf_losses",
    "solve_lopf",
    "solve_scopf",
    "solve_unit_commitment",
]
