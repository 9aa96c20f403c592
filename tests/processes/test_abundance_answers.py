"""Default fits of real populations, against posteriors that were found without MCMC."""

import numpy as np
import pytest
from oracles import assert_quantile

import bnp_ecology as be

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning"),
]
FORMS = {
    "homogeneous": be.Homogeneous(),
    "finite_2": be.FiniteMixture(2),
    "nonparametric": be.DirichletProcess(),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("file", ["hare.csv", "cottontail.csv", "taxicabs.csv", "golf_tees.csv"])
def test_ten_seeds_have_the_exact_quantiles_of_n(file, form, data_file, reference):
    known = reference("more")[f"{file}, closed"]["N"][form]
    model = be.closed_model(be.read_captures(data_file(f"more/{file}")), FORMS[form])
    fits = [be.fit(model, random_seed=seed, cores=1, progressbar=False) for seed in range(1, 11)]
    drawn = [fit["posterior"]["N"].values for fit in fits]
    # Together, the seeds would show a bias a third as large.
    for chains in (*drawn, np.vstack(drawn)):
        for level, size in known["quantiles"].items():
            # N is whole, so the level lies between the shares below the quantile and up to it.
            assert_quantile(chains, float(level), size, 0.5, known["effective_draws"])


@pytest.mark.parametrize(
    ("file", "options"),
    [("field/dipper.inp", {}), ("more/cutthroat.csv", {}), ("more/robust.inp", {"emigration": "~ 1"})],
    ids=["dippers", "trout", "robust design"],
)
def test_open_populations_converge_at_the_defaults(file, options, data_file):
    model = be.jolly_seber_model(be.read_captures(data_file(file)), **options)
    table = be.summary(be.fit(model, random_seed=1, cores=1, progressbar=False))
    assert "N" in table.index
    assert table["r_hat"].max() < 1.01
    assert table["ess"].min() > 400
