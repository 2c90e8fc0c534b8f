import ast
from graphlib import TopologicalSorter
from pathlib import Path

import eedopf

PACKAGE = Path(eedopf.__file__).parent
LAYERS = [
    *(
        "version",
        "errors",
        "size_limits",
        "catalog",
        "quiet",
        "model",
        "verify",
        "grid",
        "powerflow",
        "problem",
    ),
    *("optimizers", "solvers", "pipeline", "io", "report", "analyses", "cli", "__main__", "__init__"),
]


def imports_by_module():
    paths = {
        ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")
    }
    found = {}
    for module, path in paths.items():
        names = {
            name.removeprefix("eedopf.")
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.ImportFrom) and node.module.startswith("eedopf")
            for name in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
        }
        found[module] = names & paths.keys()
    return found


def test_imports_point_one_way():
    graph = imports_by_module()
    level = {module: LAYERS.index(module.partition(".")[0]) for module in graph}
    assert [(a, b) for a, used in graph.items() for b in used if level[b] > level[a]] == []
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph) > 100


def test_every_public_name_resolves_and_is_documented():
    reference = (PACKAGE.parent / "docs" / "api.md").read_text(encoding="utf-8")
    for name in eedopf.__all__:
        assert getattr(eedopf, name)
        assert f"`{name}" in reference


def test_the_verdict_shares_nothing_with_the_search():
    graph = imports_by_module()
    used = {name for module in graph if module.startswith("verify.") for name in graph[module]}
    assert {name.partition(".")[0] for name in used} == {"errors", "quiet", "model", "verify"}
    assert not used & {"model.curves", "model.units", "model.network_units"}


def test_the_report_runs_no_solve():
    graph = imports_by_module()
    used = {name for module in graph if module.startswith("report.") for name in graph[module]}
    assert not {
        name for name in used if name.startswith(("problem", "optimizers", "solvers", "pipeline.solve"))
    }
