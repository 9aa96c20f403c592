import os
import re
import shutil
import subprocess
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import sites

import bnp_ecology as be
from bnp_ecology.models.building import specification_of
from bnp_ecology.reporting.wording import _on_choice_of_model

HOSTILE = "<script>document.title='ran'</script>$\\frac$"


@pytest.fixture(scope="module")
def fit(quick_fit):
    plain = sites(80)
    covariates = {"x": plain.covariates["x"], "kind": np.where(plain.covariates["z"] > 0, HOSTILE, "=1+1")}
    data = be.OccupancyData(plain.y, ids=[f"<b>{n}" for n in range(80)], covariates=covariates)
    return quick_fit(be.occupancy_model(data, psi="~ x + kind"), 1000)


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    return be.report(fit, tmp_path_factory.mktemp("report") / "report.html", cores=1)


def test_the_page_has_the_answer_and_needs_nothing_else(fit, page):
    text, row = page.read_text(), be.summary(fit).loc["psi"]
    assert (
        f"<b>{row['median']:.3f}</b> (95% credible interval {row['lower']:.3f} to {row['upper']:.3f})" in text
    )
    for expected in (
        "Royle-Nichols",
        "p at least 0.05",
        "detection counts",
        "Random seed 1.",
        "pymc 6",
        "Link 2003",
        "&lt;b&gt;0",
    ):
        assert expected in text
    assert "<script" not in text
    assert set(re.findall(r'(?:src|href)="(.{5})', text)) == {"data:"}


@pytest.mark.parametrize("width", [1200, 360])
def test_in_chromium_nothing_overflows_and_every_figure_loads(page, width, tmp_path):
    if (browser := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on the path")
    # A frame gives the page any width, which a headless window does not.
    probe = (
        "const d = this.contentDocument, e = d.documentElement;"
        "document.title = [e.scrollWidth - e.clientWidth, "
        "[...d.images].filter(i => i.naturalWidth).length, d.title]"
    )
    (tmp_path / "frame.html").write_text(
        f'<iframe src="{page.as_uri()}" width="{width}" onload="{probe}"></iframe>'
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "frame.html").as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert f"<title>0,{page.read_text().count('<img')},Occupancy</title>" in shown


def test_plots_take_and_return_axes(fit):
    for plot in (be.plots.n_groups, be.plots.detection, be.plots.ridge, be.plots.predictive_check):
        ax = plt.subplots()[1]
        assert plot(fit, ax=ax) is ax
        assert ax.get_xlabel()
    line = be.plots.effect(fit, "x").lines[0]
    assert (np.diff(line.get_ydata()) > 0).all()
    points = be.plots.estimates({"one": fit}).collections[1].get_offsets()
    assert points[0, 0] == be.summary(fit).loc["psi", "median"]
    with pytest.raises(be.DataError, match="psi uses x, kind"):
        be.plots.effect(fit, "wind")
    plt.close("all")


def test_a_single_better_model_is_named_with_its_own_estimate():
    comparison = pd.DataFrame(
        {"median": [0.3, 0.6], "lower": [0.25, 0.5], "upper": [0.35, 0.7], "delta": [20.0, 0.0]},
        index=["Homogeneous", "Beta mixture"],
    ).assign(delta_se=5.0, reliable=True)
    model = specification_of(be.occupancy_model(sites(10), be.Homogeneous()))
    findings = SimpleNamespace(
        name="Homogeneous",
        own=comparison.iloc[0],
        specification=model,
        models={"Beta mixture": model},
        has_headline=True,
        is_fixed=False,
        is_count=False,
        has_species=False,
    )
    choice = _on_choice_of_model(findings, comparison).answer
    assert "the one other model that the data support (Beta mixture), the median is 0.600" in choice
