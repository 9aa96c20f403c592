"""communities and maps: the worst parameter's effective draws per CPU second, beside plain PyMC"""

from functools import partial
from typing import Any

import numpy as np

import bnp_ecology as be
from benchmarks import baselines, common, community_baselines, pairs
from bnp_ecology.models.building import specification_of
from bnp_ecology.models.formulas.predictor import Predictor

PSI, P = "~ scale(elevation) + I(scale(elevation)**2)", "~ scale(day) + scale(tod) + I(scale(day)**2)"
_FILE = "more/hbef2015.csv"
FORMS = {"homogeneous": be.Homogeneous(), "Dirichlet process": be.DirichletProcess()}


def _design(ours: Predictor) -> baselines.Design:
    """The columns and the prior are read from our model, so that the peer has the very same."""
    slopes, cells = slice(int(ours.has_intercept), None), ours.design.index
    centred = (ours.matrix - ours.mean)[cells if ours.by_step else cells[:, 0]]
    return baselines.Design(centred[..., slopes], ours.mean[slopes], ours.basis[slopes])


def _pair(title: str, form: str, build: Any, peer: Any, judged: list[str]) -> pairs.Pair:
    target, judged = 3 if form == "homogeneous" else 10, ["psi_coef", "p_coef", *judged]
    return pairs.Pair(f"{title}, {form}", build, peer, judged, target, baselines.SHORT_SETTINGS, common.SEEDS)


def warblers(form: str) -> pairs.Pair:
    data, is_mixed = be.read_occupancy(common.data_file(_FILE)), form != "homogeneous"
    build = partial(be.community_model, data, *[FORMS[form]] * (not is_mixed), psi=PSI, p=P)
    ours = specification_of(pairs.quietly(build))
    designs = {name: _design(predictor) for name, predictor in ours.predictors.items()}
    scales = {
        name: {term: ours.priors[f"{term}_sd"].numbers[0] for term in predictor.groupings[0].terms}
        for name, predictor in ours.predictors.items()
    }
    on_psi = ours.predictors["psi"]
    species = on_psi.groupings[0].codes[on_psi.design.index[:, 0]]
    peer = partial(community_baselines.community, data.y, species, designs, scales, is_mixed)
    judged = [term + suffix for terms in scales.values() for term in terms for suffix in ("", "_sd")]
    # Only the non-centred form has our variables.
    pair = _pair("Warblers", form, build, peer(is_centred=False), judged)
    pairs.check_same_density(pair)
    return pair._replace(peer=peer(is_centred=True))


def ovenbirds(form: str) -> pairs.Pair:
    data = be.read_occupancy(common.data_file(_FILE), only_species="OVEN")
    build = partial(be.occupancy_model, data, FORMS[form], psi=f"{PSI} + gp(x, y)", p=P)
    ours = specification_of(pairs.quietly(build))
    peer = community_baselines.spatial(
        data.y,
        data.covariates[["x", "y"]].to_numpy(np.float64),
        {name: _design(predictor) for name, predictor in ours.predictors.items()},
        ours.predictors["psi"].smooths[0].basis.size,
        ours.priors["psi_gp_sd"].numbers[0],
        ours.priors["psi_gp_range"].numbers,
        form != "homogeneous",
    )
    return _pair("Ovenbirds", form, build, peer, ["psi_gp_sd", "psi_gp_range"])


def run() -> None:
    cases = (case(form) for case in (warblers, ovenbirds) for form in FORMS)
    common.print_table(pairs.HEADINGS, (pairs.compared(pair, pairs.our_fits(pair)) for pair in cases))
