"""Arguments and flags that mean the same in every command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

StudyArgument = Annotated[
    str,
    Argument(metavar="STUDY", help="A name from 'eedopf list', a study file, a result folder or a network."),
]
OptimizerName = Annotated[
    str | None, Option("--optimizer", metavar="NAME", help="A method from 'eedopf list'. Default: auto.")
]
Seed = Annotated[
    int | None, Option("--seed", min=0, metavar="N", help="The same seed gives the same result.")
]
Evaluations = Annotated[
    int | None, Option("--evaluations", min=1, metavar="N", help="The budget of each search.")
]
NoPolish = Annotated[bool, Option("--no-polish", help="Report the metaheuristic's own point, unpolished.")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a study key, such as demand_mw=250. Repeatable."),
]
Out = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="The folder to write. Default: a new one under results/."),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the folder if eedopf wrote it before.")]
Workers = Annotated[int, Option("--workers", min=1, max=1024, metavar="N", help="Cores to use.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the summary.")]
NoReport = Annotated[bool, Option("--no-report", help="Draw no figures and no report.")]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
ExperimentOut = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="The folder to write, or to resume in. Default: one under results/."),
]
