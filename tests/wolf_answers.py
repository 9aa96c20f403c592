"""The posteriors of psi on the wolf sites, by importance sampling from the prior. No chain had to mix."""

PAPERS_UPPER_LIMIT = 0.359


def _row(quantiles, marginal, conditional, effective_draws):
    return {
        "quantiles": dict(zip((0.025, 0.25, 0.5, 0.75, 0.975), quantiles, strict=True)),
        "waic_marginal": marginal,
        "waic_conditional": conditional,
        "effective_draws": effective_draws,
    }


WOLF_SITES = {
    "homogeneous": _row([0.0538, 0.0597, 0.063, 0.0664, 0.0733], 2237.1, 2237.1, 480_394),
    "finite_2": _row([0.0629, 0.0726, 0.0787, 0.0857, 0.1019], 2224.3, 2195.3, 217_904),
    "finite_5": _row([0.0683, 0.0811, 0.0905, 0.1025, 0.1366], 2216.4, 2171.1, 75_877),
    "finite_10": _row([0.0682, 0.0794, 0.0868, 0.0954, 0.1166], 2217.1, 2175.5, 37_982),
    "nonparametric": _row([0.0664, 0.0804, 0.0932, 0.1195, 0.4316], 2216.9, 2158.1, 89_886)
    | {"groups_mean": 10.8, "alpha_mean": 1.306, "prob_above_0.2": 0.0884},
}
