"""Records the package's interface, saved fits and answers: python tests/release/record_release.py

Run it only at a release, after pointing release_cases.RECORDS at a new folder. The records stand for what
users have written and saved, so a test that disagrees with them is never mended by recording again.
"""

import json
import re
import sys
import tempfile
from operator import attrgetter
from pathlib import Path

import release_cases as cases
import release_facts as facts

import bnp_ecology as be

PROCESSES = ("cjs", "occupancy", "dynamic", "multistate")
COMMANDS = [
    *("", "demo", "calibrate", "paper", "study three-groups"),
    *(
        f"{verb} {name}"
        for verb in ("check", "fit", "compare", "report", "study", "batch")
        for name in PROCESSES
    ),
]


def write(name, content):
    text = json.dumps(content, indent=1, allow_nan=False)
    one_line_a_list = re.sub(r"\[\n[^{}]*?\n *\]", lambda found: json.dumps(json.loads(found[0])), text)
    (cases.RECORDS / f"{name}.json").write_text(one_line_a_list + "\n")


def record_interface():
    write("names", {name: facts.arguments(attrgetter(name)(be)) for name in facts.public_names()})
    makers = ("animals", "sites", "seasons", "movers")
    write("data", {name: facts.data_attributes(getattr(cases, name)()) for name in makers})
    write("simulations", {name: facts.checksum(simulate()) for name, simulate in cases.SIMULATIONS.items()})
    write("flags", {command: facts.flags(command) for command in COMMANDS})
    with tempfile.TemporaryDirectory() as folder:
        cases.write_files(Path(folder))
        write(
            "json-keys", {name: facts.json_keys(words, folder) for name, words in cases.JSON_COMMANDS.items()}
        )


def record_fits():
    layouts, answers, columns = {}, {}, {}
    for name in cases.SAVED_MODELS:
        fit, path = cases.short_fit(name), cases.RECORDS / f"{name}.nc"
        be.save(fit, path)
        layouts[name], answers[name] = facts.layout(fit), facts.answers(be.load(path))
        if name.endswith(("-dp", "-crp")):
            columns[name] = facts.result_columns(be.load(path))
    write("layouts", layouts)
    write("answers", answers)
    write("columns", columns)


def record_means():
    fits = {name: cases.fit(model(), 2000, random_seed=2) for name, model in cases.SAMPLED_MODELS.items()}
    write("means", {name: facts.posterior_means(fit) for name, fit in fits.items()})


if __name__ == "__main__":
    if cases.RECORDS.exists():
        sys.exit(f"{cases.RECORDS} holds a release's records, which must not change. Name a new folder.")
    cases.RECORDS.mkdir()
    record_interface()
    record_fits()
    record_means()
