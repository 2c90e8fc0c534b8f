"""Arguments and flags that mean the same in every command."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

StudyArgument = Annotated[
    str,
    Argument(metavar="STUDY", help="A name from 'eedopf list', a study file, a result folder or a network."),
]
Seed = Annotated[
    int | None, Option("--seed", min=0, metavar="N", help="The same seed gives the same result.")
]
Evaluations = Annotated[
    int | None, Option("--evaluations", min=1, metavar="N", help="The budget of each search.")
]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a study key, such as demand_mw=250. Repeatable."),
]
Prove = Annotated[bool, Option("--prove", help="Narrow the gap to the lower bound, at any size of network.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the summary.")]


def out_option(text: str) -> Any:
    return Option("--out", metavar="DIR", help=text)


@dataclass(frozen=True)
class StudyFlags:
    optimizer: Annotated[
        str | None, Option("--optimizer", metavar="NAME", help="A method from 'eedopf list'. Default: auto.")
    ] = None
    seed: Seed = None
    evaluations: Evaluations = None
    no_polish: Annotated[
        bool | None,
        Option("--no-polish/--polish", show_default=False, help="Keep the search's own point, unpolished."),
    ] = None
    overrides: Overrides = None


@dataclass(frozen=True)
class RunFlags:
    out: Annotated[Path | None, out_option("The folder to write. Default: a new one under results/.")] = None
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the folder if eedopf wrote it before.")
    ] = False
    no_report: Annotated[bool, Option("--no-report", help="Draw no figures and no report.")] = False
    workers: Annotated[int, Option("--workers", min=1, max=1024, metavar="N", help="Cores to use.")] = 1
    as_json: Json = False


@dataclass(frozen=True)
class ExperimentFlags(RunFlags):
    out: Annotated[
        Path | None, out_option("The folder to write, or to resume in. Default: one under results/.")
    ] = None
    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Typer has no groups of flags, so a dataclass among the parameters is shown to it as its fields."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in parameters.items() if is_dataclass(p.annotation)
    }
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @wraps(command)
    def call(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field: values.pop(field) for field in fields[name]})
        command(**values)

    flat = [p for name in parameters for p in fields.get(name, {name: parameters[name]}).values()]
    call.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    return call
