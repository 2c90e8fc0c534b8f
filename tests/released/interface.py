"""Lists the public interface: names, arguments, attributes, flags, JSON keys and the files written."""

import inspect
import json
from pathlib import Path

import typer

import eedopf
from eedopf.cli.main import app

QUICK = ["--json", "--no-report"]
COMMANDS = {
    "run ac": ["run", "ieee30-opf", "--optimizer", "ipopt", *QUICK],
    "run areas": ["run", "chen-4area", *QUICK],
    "run replay": ["run", "pitono-30bus", "--set", "losses.model=kron", *QUICK],
    "voltages": ["voltages", "ieee14", *QUICK],
    "losses": ["losses", "pitono-30bus", "--samples", "50", *QUICK],
    "check": ["check", "dpso-3unit", "--dispatch", "207.6,87.3,15.0", *QUICK],
    "compare": [
        "compare",
        "chen-3unit",
        "--optimizers",
        "pso,abc",
        "--trials",
        "3",
        "--evaluations",
        "200",
        *QUICK,
    ],
    "sweep": ["sweep", "chen-3unit", "--over", "demand_mw=400,500", *QUICK],
    "pareto": ["pareto", "chen-3unit", "--points", "3", *QUICK],
    "reproduce": ["reproduce", "dpso", "--trials", "1", *QUICK],
}
ATTRIBUTES = {
    "Problem": "lower upper controls evaluate",
    "Evaluation": "x objective violation feasible converged p_mw q_mvar loss_mw "
    "fuel_cost emissions flow measure",
    "Study": "title network settings units replace",
}


def signatures():
    """Each argument's name, kind and default, in order."""
    found = {name: getattr(eedopf, name) for name in eedopf.__all__}
    methods = "PowerFlow.solve Problem.evaluate Study.replace Optimizer.tell Optimizer.better Optimizer.best"
    found |= {name: getattr(found[name.split(".")[0]], name.split(".")[1]) for name in methods.split()}
    return {
        name: [
            [parameter.name, parameter.kind.name, repr(parameter.default)]
            for parameter in inspect.signature(value).parameters.values()
            if parameter.name[0] != "_"
        ]
        if callable(value) and not name.endswith(("Error", "Warning"))
        else []
        for name, value in found.items()
    }


def flags():
    commands = typer.main.get_command(app).commands.items()
    return {
        name: [flag for parameter in command.params for flag in parameter.opts] for name, command in commands
    }


def keys(data, path=""):
    if isinstance(data, dict):
        return {
            found for key, value in data.items() for found in {f"{path}.{key}"} | keys(value, f"{path}.{key}")
        }
    return {found for item in data for found in keys(item, f"{path}[]")} if isinstance(data, list) else set()


def outputs(text, folder):
    return sorted(keys(json.loads(text)) | {path.name for path in Path(folder).iterdir()})
