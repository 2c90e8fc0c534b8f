"""A result in the terminal: verdict, totals, units, controls and limits."""

from rich.console import Console

from eedopf.pipeline.result import Result
from eedopf.report import wording
from eedopf.report.terminal import heading, print_lines, print_pairs, print_sentence, print_table, text

_MAX_NAMED = 12
_MAX_OF_A_KIND = 6
_CONTROL_TITLES = {
    "tap_ratio": ("Tap ratios", ".4f"),
    "tap_pos": ("Tap positions", ".4g"),
    "shunt_mvar": ("Shunts, Mvar", ".2f"),
    "shunt_step": ("Shunt steps", ".4g"),
    "dcline_mw": ("DC lines, MW", ".3f"),
}


def print_summary(console: Console, result: Result) -> None:
    console.print(text(result.study.title, "bold"))
    print_sentence(console, text(wording.verdict(result), "bold green" if result.feasible else "bold red"))
    print_notices(console, result)
    if not result.feasible:
        _print_causes_and_cures(console, result)
    console.print()
    print_pairs(console, wording.totals(result))
    print_dispatch(console, result)
    _print_limits(console, result)
    heading(console, "Method")
    print_lines(console, wording.method_sentences(result))


def print_notices(console: Console, result: Result) -> None:
    for notice in result.notices["text"]:
        print_sentence(console, text(notice, "yellow"), "  - ", 4)


def _print_causes_and_cures(console: Console, result: Result) -> None:
    print_lines(console, wording.controls_sentences(result))
    for title, lines in wording.violation_groups(result.violations[result.violations["enforced"]]).items():
        heading(console, f"Broken limits: {title.lower()} ({len(lines):,})")
        print_lines(console, lines, _MAX_OF_A_KIND, "red")
    if len(result.remedies):
        heading(console, "Remedies, each solved and found feasible")
    for order, row in enumerate(result.remedies.to_dict("records"), 1):
        print_sentence(console, text(row["text"]), f"  {order}. ", 5)
        console.print(text(f"     {wording.remedy_flags(row['set'])}", "cyan"), soft_wrap=True)


def print_dispatch(console: Console, result: Result) -> None:
    settings = result.study.settings
    amounts = {"fuel_cost": (f"Cost {settings.cost_unit}", ".2f")} if result.study.has_costs else {}
    amounts |= {f"emission_{name}": (f"{name} {settings.emission_unit}", ".5g") for name in result.emissions}
    heading(console, "Units")
    columns = {
        "name": ("Unit", ""),
        "bus": ("Bus", ".0f"),
        "area": ("Area", ""),
        "p_mw": ("P MW", ".3f"),
        "p_min_mw": ("Min", ".6g"),
        "p_max_mw": ("Max", ".6g"),
        "q_mvar": ("Q Mvar", ".2f"),
        "vm_pu": ("V pu", ".4f"),
    }
    print_table(console, result.units, columns | amounts, 60 if result.feasible else 20)
    if len(result.areas):
        heading(console, "Areas, MW")
        headers = {
            "demand_mw": "Demand",
            "p_mw": "P",
            "loss_mw": "Loss",
            "import_mw": "In",
            "export_mw": "Out",
        }
        columns = {"name": ("Area", "")} | {name: (header, ".2f") for name, header in headers.items()}
        print_table(console, result.areas, columns | amounts)
    if len(result.ties):
        heading(console, "Ties, MW")
        headers = {"sent_mw": "Sent", "received_mw": "Received", "min_mw": "Min", "max_mw": "Max"}
        columns = {"from_area": ("From", ""), "to_area": ("To", "")}
        print_table(
            console, result.ties, columns | {name: (header, ".2f") for name, header in headers.items()}
        )
    pairs = [
        (title, _some([f"{row['name']}: {row['value']:{spec}}" for row in own.to_dict("records")]))
        for kind, (title, spec) in _CONTROL_TITLES.items()
        if len(own := result.controls[result.controls["kind"] == kind])
    ]
    if pairs:
        heading(
            console,
            "Taps, shunts and DC lines"
            if result.controls["kind"].eq("dcline_mw").any()
            else "Taps and shunts",
        )
        print_pairs(console, pairs)


def _print_limits(console: Console, result: Result) -> None:
    if groups := wording.binding_groups(result):
        heading(console, "Binding limits")
        print_pairs(console, [(label, _some(places)) for label, places in groups.items()])
    if rows := result.violations[~result.violations["enforced"]].to_dict("records"):
        heading(console, "Broken, but switched off")
        print_lines(console, [wording.limit_sentence(row) for row in rows], style="yellow")
    if replay := result.ac_replay:
        heading(console, "AC replay")
        sentence = wording.replay_sentence(replay, result.study.settings.cost_unit)
        print_lines(console, [sentence, *map(wording.limit_sentence, replay["violations"])])


def _some(items: list[str]) -> str:
    more = f", and {len(items) - _MAX_NAMED} more" if len(items) > _MAX_NAMED else ""
    return ", ".join(items[:_MAX_NAMED]) + more
