"""The examples in the docstrings of the verbs that read a fit."""

import doctest

import pytest
from matplotlib import pyplot as plt

import bnp_ecology as be

VERBS = [be.estimates, be.predict, be.average, be.plots.effect, be.plots.trajectory, be.plots.random_effects]


@pytest.mark.parametrize("verb", VERBS, ids=lambda verb: verb.__name__)
def test_the_example_gives_what_it_shows(verb):
    example = doctest.DocTestParser().get_doctest(verb.__doc__, {}, verb.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    plt.close("all")
    assert attempted
    assert not failed
