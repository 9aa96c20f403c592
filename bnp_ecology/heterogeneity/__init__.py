"""Heterogeneity forms: how detection varies between units."""

from bnp_ecology.heterogeneity.beta import BetaMixture
from bnp_ecology.heterogeneity.dirichlet_process import DirichletProcess
from bnp_ecology.heterogeneity.finite import FiniteMixture
from bnp_ecology.heterogeneity.form import Form
from bnp_ecology.heterogeneity.homogeneous import Homogeneous
from bnp_ecology.heterogeneity.logit_normal import LogitNormal
from bnp_ecology.heterogeneity.royle_nichols import RoyleNichols

__all__ = [
    "BetaMixture",
    "DirichletProcess",
    "FiniteMixture",
    "Form",
    "Homogeneous",
    "LogitNormal",
    "RoyleNichols",
]
