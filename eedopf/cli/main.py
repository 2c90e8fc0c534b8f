"""The `eedopf` command: its subcommands, and how errors and warnings reach the user."""

import gc
import logging
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from eedopf.cli import catalog, check, compare, losses, pareto, reproduce, run, sweep, voltages
from eedopf.cli.common import EXIT_BAD_INPUT
from eedopf.errors import EedopfError, EedopfWarning
from eedopf.report.terminal import make_console, text
from eedopf.version import __version__

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    help="Economic and emission dispatch on full AC networks. Start with: eedopf run ieee30-opf",
    epilog="Exit status: 0 feasible, 2 bad input, 3 no feasible point.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
app.command("run")(run.run)
app.command("voltages")(voltages.voltages)
app.command("losses")(losses.losses)
app.command("check")(check.check)
app.command("compare")(compare.compare)
app.command("sweep")(sweep.sweep)
app.command("pareto")(pareto.pareto)
app.command("reproduce")(reproduce.reproduce)
app.command("list")(catalog.list_bundled)
app.command("init")(catalog.init)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"eedopf {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def console_main() -> None:
    """`main`, with the settings that suit a process of our own."""
    # Most objects belong to imported modules, and never become garbage.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    notices = logging.getLogger("eedopf")
    notices.addHandler(logging.StreamHandler())
    notices.setLevel(logging.INFO)
    notices.propagate = False
    try:
        main()
    finally:
        gc.freeze()  # or the interpreter would walk them all once more as it exits


def main(arguments: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console may lack a letter in a user's name
    errors, shown = make_console(stderr=True), set()

    def show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, EedopfWarning) and str(message) not in shown:
            shown.add(str(message))
            errors.print(text(f"Warning: {message}", "yellow"), soft_wrap=True)

    # Other libraries' notices are about their own APIs, which a user of the command cannot act on.
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("always", EedopfWarning)
        warnings.showwarning = show_warning
        try:
            app(arguments, prog_name="eedopf")
        except EedopfError as error:
            errors.print(text(f"Error: {error}", "red"), soft_wrap=True)
            sys.exit(EXIT_BAD_INPUT)
