"""What was written and saved with format version 2 still works."""

import json
from operator import attrgetter

import pytest
import release_facts as facts
from record_version_2 import FOLDER, answers

import bnp_ecology as be


def recorded(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


@pytest.mark.parametrize("name", recorded("fits"))
def test_a_saved_fit_gives_its_answers(name):
    saved, found = recorded("fits")[name], answers(be.load(FOLDER / f"{name}.nc"))
    assert found["waic"] == pytest.approx(saved["waic"], rel=1e-6)
    assert {row: found["medians"][row] for row in saved["medians"]} == pytest.approx(saved["medians"])


def test_calls_still_bind():
    saved = recorded("names")
    assert not facts.lost(saved, {name: facts.arguments(attrgetter(name)(be)) for name in saved})


def test_commands_keep_their_flags():
    saved = recorded("flags")
    assert not facts.lost(saved, {command: facts.flags(command) for command in saved})
