"""Ctrl-C, as a real signal, while PyMC's samplers run."""

import json
import signal
import subprocess
import sys

import pytest

# It says when the first chain is 200 draws past its tuning, as each sampler tells its progress.
PROGRAM = """
import json, signal, sys, time, pymc as pm, bnp_ecology as be
from pymc.sampling.mcmc import NutpieProgressBarManager
from bnp_ecology.sampling.verdict import Verdict

signal.signal(signal.SIGINT, signal.default_int_handler)
said = []
def progress(draws):
    if draws > 300 and not said:
        said.append(print("sampling", flush=True))
NutpieProgressBarManager.update = lambda self, chains: progress(max(c.finished_draws for c in chains))
options = {"callback": lambda trace, draw: progress(draw.draw_idx)} if sys.argv[1] == "pymc" else {}
with pm.Model() as model:
    pm.Normal("x", 3)
fit = be.fit(
    model, 2_000_000, tune=100, chains=2, cores=2, random_seed=1, progressbar=False,
    nuts_sampler=sys.argv[1], **options
)
x = fit["posterior"]["x"]
facts = {"draws": x.sizes["draw"], "missing": int(x.isnull().sum()), "problems": Verdict.of(fit).problems}
print(json.dumps(facts | be.summary(fit).loc["x"].to_dict()))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGINT to one process")
@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
@pytest.mark.slow
def test_the_draws_so_far_are_kept(sampler):
    pytest.importorskip(sampler)
    with subprocess.Popen(
        [sys.executable, "-c", PROGRAM, sampler], stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            assert child.stdout.readline() == "sampling\n"
            child.send_signal(signal.SIGINT)
            found = json.loads(child.communicate(timeout=300)[0])
        finally:
            child.kill()
    assert 0 < found["draws"] < 2_000_000
    assert found["missing"] == 0
    assert found["problems"][0].startswith("Sampling was interrupted")
    assert abs(found["median"] - 3) < 5 * 1.25 / found["ess"] ** 0.5
