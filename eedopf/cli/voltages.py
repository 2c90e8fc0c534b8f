"""`eedopf voltages`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from eedopf.cli import options
from eedopf.cli.common import finish, open_study, output_folder, progress_bar
from eedopf.errors import InputError
from eedopf.report.terminal import make_console, text

if TYPE_CHECKING:
    from eedopf.analyses.voltages.cases import Source

_NETWORK_KEYS = ("demand_mw", "limits.voltage")


def voltages(
    sources: Annotated[
        list[str],
        Argument(metavar="STUDY_OR_RESULT", help="Networks, studies or result folders, to overlay."),
    ],
    demands: Annotated[
        str | None, Option("--demands", metavar="MW,MW,...", help="Overlay these total demands.")
    ] = None,
    labels: Annotated[
        list[str] | None, Option("--label", metavar="TEXT", help="Name each source in turn. Repeatable.")
    ] = None,
    optimize: Annotated[
        bool, Option("--optimize", help="Solve a network's minimum-cost OPF, not its plain power flow.")
    ] = False,
    optimizer: options.OptimizerName = None,
    seed: options.Seed = None,
    evaluations: options.Evaluations = None,
    no_polish: options.NoPolish = False,
    overrides: options.Overrides = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    no_report: options.NoReport = False,
    workers: options.Workers = 1,
    as_json: options.Json = False,
) -> None:
    """Show the bus voltages and one-line diagram of networks, studies or results."""
    from eedopf.analyses.voltages.cases import is_bare_network, open_source
    from eedopf.analyses.voltages.profile import profile_of
    from eedopf.analyses.voltages.summary import print_profile
    from eedopf.catalog import bundled_studies
    from eedopf.io.results import is_result

    demands_mw = None if demands is None else _numbers(demands)
    saved = [source for source in sources if source not in bundled_studies() and is_result(source)]
    if len(saved) == len(sources) and (overrides or optimizer or evaluations or no_polish):
        raise InputError(
            f"{saved[0]} is a result, which is shown as it was solved. To solve it again with other "
            "settings, give its study/ folder."
        )
    opened = []
    for source in sources:
        if source in saved:
            opened.append(open_source(source))
        elif is_bare_network(source) and not (optimize or optimizer):
            opened.append(_changed_network(open_source(source), overrides or []))
        else:
            opened.append(open_source(open_study(source, overrides, optimizer, seed, evaluations, no_polish)))
    folder = output_folder(out, f"{opened[0].name}-voltages", overwrite)
    with progress_bar("solving") as update:
        profile = profile_of(opened, demands_mw, labels, workers, lambda done, total, *_: update(done, total))
    written = None
    try:
        written = profile.save(folder, figures=not no_report, overwrite=overwrite)
    finally:
        for failure in profile.failures if as_json else ():
            make_console(stderr=True).print(text(failure, "red"), soft_wrap=True)
        # If the disk has filled meanwhile, the answer is still shown before the error.
        solved = not profile.failures or written is None
        finish(as_json, profile.to_dict, lambda console: print_profile(console, profile), written, solved)


def _numbers(listed: str) -> list[float]:
    try:
        return [float(part) for part in listed.split(",")]
    except ValueError:
        raise InputError(f"--demands is {listed!r}. Give MW between commas, such as 200,250,300.") from None


def _changed_network(source: "Source", assignments: list[str]) -> "Source":
    """Applies the study keys that mean something to a plain power flow, and refuses the rest."""
    from eedopf.grid.compile import compile_grid
    from eedopf.io.study_files import parse_overrides
    from eedopf.model.setting_checks import parse_settings, with_overrides
    from eedopf.problem.network_setup import scale_loads

    changes = parse_overrides(assignments)
    if others := [key for key in changes if key not in _NETWORK_KEYS]:
        raise InputError(
            f"{source.name} is a network, and its plain power flow takes only {' and '.join(_NETWORK_KEYS)}. "
            f"Remove --set {others[0]}, or add --optimize to solve it as a study."
        )
    settings = parse_settings(with_overrides({}, changes), source.name)
    net: Any = source.subject
    if settings.demand_mw is not None:
        scale_loads(net, compile_grid(net), settings.demand_mw, source.name)
    if (band := settings.limits.voltage) is not True:
        net.bus["min_vm_pu"], net.bus["max_vm_pu"] = band or (float("nan"), float("nan"))
    return source
