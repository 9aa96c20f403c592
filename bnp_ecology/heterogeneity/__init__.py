"""Heterogeneity forms: how detection varies between units."""

from bnp_ecology.heterogeneity.dirichlet_process import DirichletProcess
from bnp_ecology.heterogeneity.finite import FiniteMixture
from bnp_ecology.heterogeneity.form import Form
from bnp_ecology.heterogeneity.homogeneous import Homogeneous

__all__ = ["DirichletProcess", "FiniteMixture", "Form", "Homogeneous"]
