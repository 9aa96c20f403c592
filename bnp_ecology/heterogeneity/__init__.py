"""Heterogeneity forms: how detection varies between units."""

from bnp_ecology.heterogeneity.beta import BetaMixture
from bnp_ecology.heterogeneity.dirichlet_process import DirichletProcess
from bnp_ecology.heterogeneity.finite import FiniteMixture
from bnp_ecology.heterogeneity.form import Form
from bnp_ecology.heterogeneity.homogeneous import Homogeneous
from bnp_ecology.heterogeneity.logit_normal import LogitNormal

DEFAULT_FORM = DirichletProcess()

__all__ = [
    "DEFAULT_FORM",
    "BetaMixture",
    "DirichletProcess",
    "FiniteMixture",
    "Form",
    "Homogeneous",
    "LogitNormal",
]
