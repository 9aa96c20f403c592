"""What a folder says of its process without importing it is true of the process."""

import numpy as np
import pytest

from bnp_ecology.catalogue import entries
from bnp_ecology.likelihoods.registry import process_for, process_named
from bnp_ecology.studies.calibration import OCCASIONS, UNITS
from bnp_ecology.studies.simulation import study_of


def test_the_order_of_the_help_text():
    assert list(entries())[:4] == ["cjs", "occupancy", "dynamic", "multistate"]


@pytest.mark.parametrize("entry", entries().values(), ids=list(entries()))
def test_an_entry_agrees_with_its_process(entry):
    study, kind = study_of(entry.name), process_named(entry.name)
    data = study.simulator(20, study.occasions, **study.truth, p=0.5, random_seed=0)
    design = kind.calibration_template(*np.ogrid[:UNITS, :OCCASIONS])
    calibrated = kind.data_class(np.where(design < 0, np.nan, design), **kind.calibration_design)
    process = kind.of(calibrated).given(entry.formulas)
    assert set(entry.formulas) <= {"p", *(parameter.name for parameter in process.parameters)}
    assert entry.several == data._has_several()
    assert (process_for(data) is kind) == entry.is_default
