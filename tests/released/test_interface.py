"""A program written against a release keeps working. `interface1.json` lists what 0.1.0 offered."""

import json
from pathlib import Path

import pytest

import eedopf
from tests.released import interface

RELEASED = json.loads((Path(__file__).parent / "interface1.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_arguments_keep_their_names_places_and_defaults(name):
    then, now = RELEASED["signatures"][name], interface.signatures()[name]
    positional = [argument for argument in then if argument[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional
    assert [argument for argument in then if argument not in now] == []
    assert [argument for argument in now if argument not in then and "inspect._empty" in argument[2]] == []


def test_flags():
    now = interface.flags()
    assert [
        (name, flag) for name, flags in RELEASED["flags"].items() for flag in flags if flag not in now[name]
    ] == []


def test_attributes():
    study = eedopf.load_study("chen-3unit")
    problem = eedopf.Problem(study)
    objects = {"Study": study, "Problem": problem, "Evaluation": problem.evaluate(problem.lower)}
    assert [
        name
        for kind, names in interface.ATTRIBUTES.items()
        for name in names.split()
        if not hasattr(objects[kind], name)
    ] == []


@pytest.mark.parametrize("name", RELEASED["outputs"])
def test_json_keys_and_files(name, cli):
    done = cli(*interface.COMMANDS[name], "--out", "out")
    assert set(RELEASED["outputs"][name]) - set(interface.outputs(done.out, "out")) == set()
