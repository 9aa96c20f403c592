"""Programs and shell scripts written for the release still run."""

from operator import attrgetter

import pytest
import release_cases as cases
import release_facts as facts

import bnp_ecology as be


def each(record):
    content = facts.recorded(record)
    return pytest.mark.parametrize(("name", "released"), content.items(), ids=list(content))


def by_position(arguments):
    return [name for name, (kind, _) in arguments.items() if kind.startswith("POSITIONAL")]


def test_no_public_name_is_gone():
    assert set(facts.recorded("names")) <= set(facts.public_names())


@each("names")
def test_released_calls_still_bind(name, released):
    current = facts.arguments(attrgetter(name)(be))
    assert not facts.lost(released, current)
    assert by_position(current)[: len(by_position(released))] == by_position(released)
    required = {
        key for key, (kind, default) in current.items() if default == "required" and "VAR" not in kind
    }
    assert required <= set(released)


def test_errors_are_caught_as_before():
    assert issubclass(be.DataError, ValueError)
    assert issubclass(be.ConvergenceWarning, UserWarning)
    assert issubclass(be.IdentifiabilityWarning, UserWarning)


@each("data")
def test_data_keep_their_attributes(name, released):
    assert not facts.lost(released, facts.data_attributes(getattr(cases, name)()))


@each("simulations")
def test_a_seed_simulates_the_same_data(name, released):
    assert facts.checksum(cases.SIMULATIONS[name]()) == released


@each("flags")
def test_commands_keep_their_flags(name, released):
    assert not facts.lost(released, facts.flags(name))


@each("json-keys")
def test_json_keeps_its_keys(name, released, tmp_path):
    cases.write_files(tmp_path)
    assert set(released) <= set(facts.json_keys(cases.JSON_COMMANDS[name], tmp_path))
