"""In a community, every term of a formula varies by species, unless it is made of their traits."""

import pandas as pd
from formulaic import SimpleFormula

from bnp_ecology.data import Histories
from bnp_ecology.models.formulas.syntax import RandomTerm, Syntax


def _is_trait(data: Histories, name: str, factor: str) -> bool:
    if name not in data.covariates:
        return False
    values = pd.Series(pd.factorize(data.covariates[name])[0])
    return bool(values.groupby(pd.factorize(data.covariates[factor])[0]).nunique().max() == 1)


def varying_by(factor: str, syntax: Syntax, data: Histories) -> Syntax:
    """A formula that has a random term by that factor says for itself what varies."""
    if not factor or any(term.factors == (factor,) for term in syntax.random):
        return syntax
    traits = {name for name in syntax.variables if _is_trait(data, name, factor)}
    terms = [term for term in syntax.fixed if traits.isdisjoint(syntax.variables_of(term))]
    # With the factor itself as a term, the formula gives each level what it should have as fixed effects.
    if not terms or any(syntax.variables_of(term) == [factor] for term in syntax.fixed):
        return syntax
    return syntax._replace(random=(RandomTerm(SimpleFormula(terms), (factor,), False), *syntax.random))
