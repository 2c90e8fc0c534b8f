"""The `eedopf` command: its subcommands, and how errors and warnings reach the user."""

import gc
import logging
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from eedopf.cli import catalog, check, compare, losses, outages, pareto, reproduce, run, sweep, voltages
from eedopf.cli.common import EXIT_BAD_INPUT
from eedopf.cli.options import with_flag_groups
from eedopf.errors import EedopfError, EedopfWarning
from eedopf.report.terminal import make_console, print_sentence, text
from eedopf.version import __version__

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    help="Economic and emission dispatch on full AC networks.\n\nStart with: eedopf run ieee30-opf",
    epilog="Exit status: 0 feasible, 2 bad input, 3 no feasible point, 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
_COMMANDS: dict[str, tuple[Any, str]] = {
    "run": (run.run, "Solve a study and write a result folder."),
    "voltages": (voltages.voltages, "Show bus voltages and a one-line diagram."),
    "outages": (outages.outages, "Screen the loss of each branch and generator."),
    "losses": (losses.losses, "Set B matrices against full AC."),
    "check": (check.check, "Audit a dispatch or a published objective."),
    "compare": (compare.compare, "Compare optimizers over repeated trials."),
    "sweep": (sweep.sweep, "Solve a study at many values of a key."),
    "pareto": (pareto.pareto, "Trace a trade-off, such as cost against emission."),
    "reproduce": (reproduce.reproduce, "Set a paper's results beside ours."),
    "list": (catalog.list_bundled, "Show the bundled studies, networks and optimizers."),
    "init": (catalog.init, "Start a study of your own."),
}
for _name, (_command, _help) in _COMMANDS.items():
    app.command(_name, short_help=_help)(with_flag_groups(_command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"eedopf {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _tell(message: str, style: str = "") -> None:
    """Writes through `sys.stderr` as it is now, which a progress bar replaces to keep text above itself."""
    console = make_console(stderr=True)
    with console.capture() as captured:
        print_sentence(console, text(message, style))
    sys.stderr.write(captured.get())


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _tell(record.getMessage())


def console_main() -> None:
    """`main`, with the settings that suit a process of our own."""
    # Most objects belong to imported modules, and never become garbage.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    notices = logging.getLogger("eedopf")
    notices.addHandler(_Notices())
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
    shown: set[str] = set()

    def show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, EedopfWarning) and str(message) not in shown:
            shown.add(str(message))
            _tell(f"Warning: {message}", "yellow")

    # Other libraries' notices are about their own APIs, which a user of the command cannot act on.
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("always", EedopfWarning)
        warnings.showwarning = show_warning
        try:
            app(arguments, prog_name="eedopf")
        except EedopfError as error:
            _tell(f"Error: {error}", "red")
            sys.exit(EXIT_BAD_INPUT)
