"""The report for each process in the catalogue, and the fits that it makes."""

import html
import re

import pandas as pd
import pytest

import bnp_ecology as be
from bnp_ecology import catalogue
from bnp_ecology.cli import main
from bnp_ecology.likelihoods.registry import process_named
from bnp_ecology.models.building import build
from bnp_ecology.models.specification import Specification
from bnp_ecology.reporting import refits
from bnp_ecology.reporting.findings import Subject
from bnp_ecology.reporting.tables import amount
from bnp_ecology.sampling.settings import Settings
from bnp_ecology.studies.simulation import Scenario, study_of


@pytest.fixture
def refitted(monkeypatch):
    """Each fit that a report makes."""
    fits, refit = [], refits.whole_refit
    monkeypatch.setattr(refits, "whole_refit", lambda *given: fits.append(refit(*given)) or fits[-1])
    return fits


@pytest.mark.parametrize("name", catalogue.entries())
@pytest.mark.slow
def test_every_process_has_a_report(name, quick_fit, tmp_path):
    study = study_of(name)
    data = Scenario(name, 40, study.occasions, study.truth, 0.5).simulate(1)
    specification = Specification(process_named(name), data, be.Homogeneous())
    process, fit = specification.process, quick_fit(build(specification), 15)
    page = be.report(fit, tmp_path / "page.html", draws=10, tune=20, chains=1, cores=1).read_text()
    text = html.unescape(re.sub(r'src="[^"]*"', "", page))
    median = be.compare({name: fit}).loc[name, "median"]
    assert f"<b>{amount(round(median) if process.counted else median)}</b>" in text
    if process.counted:
        assert (
            f"{data.n_units} animals were caught, and an estimated {round(median) - data.n_units} (" in text
        )
        assert "under the prior 1/N" in text
    assert ('alt="Abundance' in page) == ("abundance" in process.counted)
    assert process.references
    for reference in process.references:
        assert reference.cited in text
        assert reference.listed in text
    assert "Dirichlet process" in text
    assert ("The m-array:" in text) == process.suits_cjs_tests
    assert not re.search(r"\b(nan|None|[Aa] [aeiou]\w+)\b(?<!a unit)", text.replace("None of", ""))
    if "occupancy" in process.derived:
        assert 'alt="Occupancy' in page


def test_the_command_shows_progress_and_gives_every_fit_its_draws(refitted, tmp_path, capsys):
    y = be.simulate_occupancy(40, 4, psi=0.6, p=0.5, random_seed=1).y.astype(int)
    pd.DataFrame(y, columns=["y1", "y2", "y3", "y4"]).to_csv(tmp_path / "sites.csv", index=False)
    flags = ["--draws", "30", "--tune", "40", "--chains", "2", "--cores", "1", "--seed", "1", "--out"]
    assert (
        main(["report", "occupancy", str(tmp_path / "sites.csv"), *flags, str(tmp_path / "page.html")]) == 3
    )
    lengths = {(*fit["posterior"]["psi"].shape, fit.attrs["tune"]) for fit in refitted}
    assert lengths == {(2, 30, 40)}
    steps, total = re.findall(r"step (\d+) of (\d+)", capsys.readouterr().err), len(refitted) + 3
    assert steps == [(str(number + 1), str(total)) for number in range(total)]
    assert re.search(r">n_groups</th><td>\d+</td><td>\d+</td>", (tmp_path / "page.html").read_text())


def test_fits_beyond_the_allowance_are_named_unless_draws_are_given(quick_fit, monkeypatch):
    monkeypatch.setattr(refits, "_LEAST_ALLOWANCE", 0)
    data = be.simulate_occupancy(40, 4, psi=0.6, p=0.5, random_seed=1)
    subject = Subject.of(quick_fit(be.occupancy_model(data, be.Homogeneous()), 20), None)
    by_default, asked = (
        refits.refit_all(subject.main, subject.changes[:1], Settings.checked(draws, cores=1), lambda _: None)
        for draws in (None, 20)
    )
    assert (by_default.forms, list(by_default.left_out)) == ({}, ["Dirichlet process"])
    assert (list(asked.forms), asked.left_out) == (["Dirichlet process"], {})


def _page(fit, tmp_path, monkeypatch):
    """Without the other fits."""
    monkeypatch.setattr("bnp_ecology.reporting.findings.planned_changes", lambda *_, **__: [])
    return html.unescape(be.report(fit, tmp_path / "page.html", progressbar=False).read_text())


def test_a_fixed_headline_has_no_interval(quick_fit, tmp_path, monkeypatch):
    data = be.simulate_captures(40, 4, phi=0.9, p=0.5, random_seed=1)
    page = _page(quick_fit(be.cjs_homogeneous(data, priors={"phi": 1}), 15), tmp_path, monkeypatch)
    assert "was <b>fixed at 1.000</b>" in page
    assert "credible interval" not in page
    assert "in 4 seasons" not in page


def test_a_formula_of_states_alone_has_a_figure(quick_fit, tmp_path, monkeypatch):
    study = study_of("multistate")
    data = Scenario("multistate", 40, study.occasions, study.truth, 0.5).simulate(1)
    fit = quick_fit(be.multistate_model(data, be.Homogeneous(), phi="~ state"), 15)
    assert re.search(r'alt="[^"]* by state\.', _page(fit, tmp_path, monkeypatch))
    drawn = be.plots.effect(fit, "state").lines[0].get_xdata()
    assert drawn == pytest.approx(be.estimates(fit, "phi")["median"].to_numpy())


def test_n_by_group_is_in_the_answer(quick_fit, tmp_path, monkeypatch):
    y = be.simulate_closed(80, 5, p=0.3, random_seed=1).y
    data = be.CaptureData(y, covariates={"sex": ["fm"[row % 2] for row in range(len(y))]})
    fit = quick_fit(be.closed_model(data, be.Homogeneous(), p="~ sex"), 15)
    males = float(fit["posterior"]["N_by_group"].sel(stratum="sex=m").median())
    assert f"sex=m, {males:.0f} (" in _page(fit, tmp_path, monkeypatch)
