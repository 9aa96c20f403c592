"""effective draws per CPU second on the wolf files, beside JAGS

JAGS gets the model as it is usually written: thirty sticks, with a label and latent states for every unit.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import common

SECONDS_AT_MOST = 120
CHAINS = 2
MIXTURE = """
  alpha ~ dgamma(1, 1) T(0.05,)
  theta ~ dunif(0, 1)
  for (k in 1:30) { p[k] ~ dunif(0, 1) }
  for (k in 1:29) { v[k] ~ dbeta(1, alpha) T(, 0.999999) }
  v[30] <- 1
  w[1] <- v[1]
  for (k in 2:30) { w[k] <- v[k] * prod(1 - v[1:(k - 1)]) }
  for (i in 1:N) { g[i] ~ dcat(w) }
"""
PROCESSES = {
    "psi": "for (i in 1:N) { z[i] ~ dbern(theta)\n seen[i] ~ dbin(z[i] * p[g[i]], T) }",
    "phi": """for (i in 1:N) { for (t in (first[i] + 1):T) {
        z[i, t] ~ dbern(theta * z[i, t - 1])
        y[i, t] ~ dbern(z[i, t] * p[g[i]]) } }""",
}
ITERATIONS = {"psi": 1500, "phi": 20_000}


def r_dump(values: dict[str, Any]) -> str:
    def written(value: Any) -> str:
        cells = "c(" + ", ".join("NA" if np.isnan(x) else str(int(x)) for x in np.ravel(value, "F")) + ")"
        return f"structure({cells}, .Dim = c{np.shape(value)})" if np.ndim(value) == 2 else cells

    return "".join(f'"{name}" <- {written(value)}\n' for name, value in values.items())


def inputs(y: np.ndarray, name: str) -> tuple[dict[str, Any], dict[str, Any]]:
    if name == "psi":
        return {"N": len(y), "T": y.shape[1], "seen": y.sum(axis=1)}, {"z": np.ones(len(y))}
    y = y[y[:, :-1].any(axis=1)]
    first, t = y.argmax(axis=1)[:, None], np.arange(y.shape[1])
    data = {
        "N": len(y),
        "T": y.shape[1],
        "y": y,
        "first": first[:, 0] + 1,
        "z": np.where(t == first, 1, np.nan),
    }
    return data, {"z": np.where(t > first, 1, np.nan)}


def sample(
    process: str,
    data: dict[str, Any],
    start: dict[str, Any],
    iterations: int,
    monitored: str = "theta",
    seconds_at_most: int = SECONDS_AT_MOST,
) -> tuple[np.ndarray, float]:
    chains = range(1, CHAINS + 1)
    files = {"model.bug": f"model {{{MIXTURE}{process}}}", "data.R": r_dump(data)}
    for chain in chains:
        files[f"start{chain}.R"] = (
            r_dump(start | {".RNG.seed": chain}) + '".RNG.name" <- "base::Mersenne-Twister"\n'
        )
    commands = ['model in "model.bug"', 'data in "data.R"', f"compile, nchains({CHAINS})"]
    commands += [f'parameters in "start{chain}.R", chain({chain})' for chain in chains]
    commands += [
        "initialize",
        f"update {iterations // 4}",
        f"monitor {monitored}",
        f"update {iterations}",
        "coda *",
    ]
    with tempfile.TemporaryDirectory() as folder:
        for file, text in (files | {"run.cmd": "\n".join([*commands, "exit\n"])}).items():
            Path(folder, file).write_text(text)
        before = common.children_cpu_seconds()
        subprocess.run(
            ["jags", "run.cmd"], cwd=folder, check=True, capture_output=True, timeout=seconds_at_most
        )
        draws = [np.loadtxt(Path(folder, f"CODAchain{chain}.txt"))[:, 1] for chain in chains]
    return np.array(draws), common.children_cpu_seconds() - before


def measure(case: str, data: Any) -> list[Any]:
    model, name = common.dirichlet_process(data)
    common.fit(model, 0)
    fit, seconds = common.cpu_seconds(common.fit, model, 1)
    ours = common.effective_draws(fit["posterior"][name]) / seconds
    try:
        draws, seconds = sample(PROCESSES[name], *inputs(data.y, name), ITERATIONS[name])
    except subprocess.TimeoutExpired:
        return [case, ours, f"stopped after {SECONDS_AT_MOST} s", "", "", ""]
    effective = common.effective_draws(draws)
    return [
        case,
        ours,
        f"{effective / seconds:.3g}",
        ours * seconds / effective,
        effective,
        f"{np.quantile(draws, 0.975):.3f}",
    ]


def run() -> None:
    if shutil.which("jags") is None:
        print("Skipped: JAGS is not installed. On Debian: apt-get install jags")
        return
    rows = (measure(case, data) for case, data in common.cases().items() if case.startswith("Wolf"))
    common.print_table(["Case", "Ours", "JAGS", "Ratio", "JAGS's effective draws", "Its upper limit"], rows)
