"""the worst shared parameter's effective draws per CPU second, beside plain PyMC with nutpie"""

from functools import partial

import bnp_ecology as be
from benchmarks import baselines, common, pairs


def crossbills() -> pairs.Pair:
    data = be.read_occupancy(common.data_file("field/crossbill.csv"), seasons=9)
    build, peer = partial(be.dynamic_occupancy_model, data), baselines.dynamic(data.y, 9)
    judged = ["psi", "colonisation", "extinction"]
    return pairs.Pair("Crossbills", build, peer, judged, 10, baselines.SHORT_SETTINGS, common.SEEDS[:1])


def geese() -> pairs.Pair:
    data = be.read_captures(common.data_file("field/geese.csv"), states=3)
    build, peer = partial(be.multistate_model, data), baselines.multistate(data.y, 3)
    judged = ["phi", "movement", "p_offset"]
    return pairs.Pair("Geese", build, peer, judged, 60, baselines.SHORT_SETTINGS, common.SEEDS[:1])


def run() -> None:
    common.print_table(pairs.HEADINGS, (pairs.measure(case()) for case in (crossbills, geese)))
