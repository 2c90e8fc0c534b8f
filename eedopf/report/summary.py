"""A result in the terminal: verdict, totals, units, controls and limits."""

from rich.console import Console

from eedopf.model.notices import listed
from eedopf.pipeline.result import Result
from eedopf.report import prices, wording
from eedopf.report.terminal import (
    heading,
    print_lines,
    print_pairs,
    print_section,
    print_sentence,
    print_table,
    text,
)

_MAX_OF_A_KIND = 6
_MAX_PRICES = 30


def print_summary(console: Console, result: Result) -> None:
    console.print(text(result.study.title, "bold"))
    print_sentence(console, text(wording.verdict(result), "bold green" if result.feasible else "bold red"))
    print_notices(console, result)
    if not result.feasible:
        _print_causes_and_cures(console, result)
    console.print()
    print_pairs(console, [*wording.totals(result), *prices.lambda_totals(result)])
    print_dispatch(console, result)
    _print_limits(console, result)
    _print_prices(console, result)
    print_section(console, "Method", [*wording.method_sentences(result), *wording.bound_method(result)])


def print_notices(console: Console, result: Result) -> None:
    for notice in result.notices["text"]:
        print_sentence(console, text(notice, "yellow"), "  - ", 4)


def _print_causes_and_cures(console: Console, result: Result) -> None:
    print_lines(console, wording.controls_sentences(result))
    for title, lines in wording.violation_groups(result.violations[result.violations["enforced"]]).items():
        print_section(
            console, f"Broken limits: {title.lower()} ({len(lines):,})", lines, _MAX_OF_A_KIND, "red"
        )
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
        "fuel": ("Fuel", ""),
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
        areas = result.areas.assign(price=result.areas["marginal_price"].map(prices.price_text, "ignore"))
        print_table(console, areas, columns | amounts | {"price": ("Lambda", ">")})
    if len(result.ties):
        heading(console, "Ties, MW")
        headers = {"sent_mw": "Sent", "received_mw": "Received", "min_mw": "Min", "max_mw": "Max"}
        columns = {"from_area": ("From", ""), "to_area": ("To", "")}
        print_table(
            console, result.ties, columns | {name: (header, ".2f") for name, header in headers.items()}
        )
    pairs = []
    for kind, (title, spec) in wording.NETWORK_CONTROLS.items():
        if rows := result.controls[result.controls["kind"] == kind].to_dict("records"):
            pairs.append(
                (title, listed([f"{row['name']}: {row['value']:{spec}}" for row in rows], wording.MAX_LISTED))
            )
    if pairs:
        has_dc_lines = result.controls["kind"].eq("dcline_mw").any()
        heading(console, "Taps, shunts and DC lines" if has_dc_lines else "Taps and shunts")
        print_pairs(console, pairs)


def _print_prices(console: Console, result: Result) -> None:
    (by_unit, columns), by_limit = prices.unit_prices(result), prices.shadow_prices(result)
    if len(by_unit) and result.feasible:
        heading(console, "Incremental costs and penalty factors")
        print_table(console, by_unit, columns)
    if len(by_limit):
        heading(console, "Shadow prices")
        print_table(console, by_limit, prices.SHADOW_PRICE_COLUMNS, _MAX_PRICES)
        print_lines(console, [prices.SHADOW_PRICE_MEANING])
    if result.price_note and (len(by_unit) or len(result.binding)):
        print_lines(console, [result.price_note])


def _print_limits(console: Console, result: Result) -> None:
    if groups := wording.binding_groups(result):
        heading(console, "Binding limits")
        print_pairs(console, groups)
    switched_off = wording.limit_sentences(result.violations[~result.violations["enforced"]])
    print_section(console, "Broken, but switched off", switched_off, style="yellow")
    if replay := result.ac_replay:
        sentence = wording.replay_sentence(replay, result.study.settings.cost_unit)
        print_section(console, "AC replay", [sentence, *map(wording.limit_sentence, replay["violations"])])
