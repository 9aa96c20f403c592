"""What the bar says while a fit runs."""

import pytest

import bnp_ecology as be
from bnp_ecology.sampling.collapsed.problem import pose_model
from bnp_ecology.sampling.collapsed.sampling import attempts
from bnp_ecology.sampling.settings import Settings


@pytest.mark.parametrize("cores", [1, 2])
def test_each_stage_is_named_for_what_it_does_and_ends_at_its_total(cores):
    seen = []

    def begin(doing, total):
        seen.append((doing, total, steps := []))
        return steps.append

    data = be.simulate_occupancy(50, 4, psi=0.6, p=0.5, random_seed=1)
    problem = pose_model(be.occupancy_model(data, be.Homogeneous()))
    runs = attempts(problem, Settings.checked(501, 100, cores=cores, random_seed=1), begin)
    assert [next(runs).attrs["extensions"] for _ in range(2)] == [0, 1]
    assert [(doing, total, sum(steps)) for doing, total, steps in seen] == [
        ("Starting (the first run compiles)", None, 0),
        ("Tuning", 100, 100),
        ("Sampling", 501, 501),
        ("Checking the draws", None, 0),
        ("Not yet mixed: sampling as long again", 251, 251),
        ("Checking the draws", None, 0),
    ]
