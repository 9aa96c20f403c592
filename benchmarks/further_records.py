"""false positives, unknown states and dead recoveries, beside plain PyMC with nutpie"""

from functools import partial

import numpy as np

import bnp_ecology as be
from benchmarks import baselines, common, pairs, record_baselines
from bnp_ecology.models.building import specification_of

_SETTINGS = baselines.SHORT_SETTINGS | {"draws": 1000}


def wolves() -> pairs.Pair:
    data = be.read_occupancy(common.data_file("occupancy_data.txt"), detected=[1], uncertain=[2])
    build, peer = partial(be.false_positive_model, data), record_baselines.false_positives(data.y)
    judged = ["psi", "certainty", "false_positive"]
    return pairs.Pair("Wolf sites", build, peer, judged, 10, _SETTINGS, common.SEEDS)


def shearwaters() -> pairs.Pair:
    data = be.read_captures(common.data_file("more/shearwaters_uncertain.csv"), states=2, uncertain=[3])
    build, peer = partial(be.multievent_model, data), record_baselines.multievent(data.y, 2)
    judged = ["phi", "movement", "p_offset", "assignment", "initial"]
    return pairs.Pair("Shearwaters", build, peer, judged, 10, baselines.SHORT_SETTINGS, common.SEEDS[:1])


def gyrfalcons() -> pairs.Pair:
    data = be.read_captures(common.data_file("more/gyrfalcons.csv"), dead=[2])
    build = partial(be.live_dead_model, data, phi="~ I(stage == 'young' & time_since_first < 2)")
    ours = specification_of(pairs.quietly(build)).predictors["phi"]
    on_phi = baselines.Design(np.array([[0.0], [1.0]]) - ours.mean[1:], ours.mean[1:], ours.basis[1:])
    peer = record_baselines.live_dead(data.y, 2 * (data.covariates["stage"] == "young").to_numpy(), on_phi)
    return pairs.Pair("Gyrfalcons", build, peer, ["phi_coef", "recovery"], 10, _SETTINGS, common.SEEDS[:1])


def run() -> None:
    common.print_table(pairs.HEADINGS, (pairs.measure(case()) for case in (wolves, shearwaters, gyrfalcons)))
