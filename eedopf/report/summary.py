"""A result in the terminal: verdict, totals, units, controls and limits."""

from pathlib import Path

from rich.console import Console

from eedopf.model.notices import listed
from eedopf.pipeline.result import Result
from eedopf.report import prices, schedule, security, wording
from eedopf.report.page.plain import print_page_table
from eedopf.report.periods import dated, is_schedule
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
_MAX_BY_CASE = 18
_MAX_PERIODS = 48  # of a longer schedule, half as many are shown
_MAX_UNIT_COLUMNS = 11
_MAX_OUTAGES = 15


def print_summary(console: Console, result: Result, folder: Path = Path("FOLDER")) -> None:
    """`folder` is where the result is saved."""
    console.print(text(result.study.title, "bold"))
    print_sentence(console, text(wording.verdict(result), "bold green" if result.feasible else "bold red"))
    for sentence in security.conclusion(result):
        print_sentence(console, text(sentence), "  ", 4)
    print_notices(console, result)
    if not result.feasible:
        _print_causes(console, result)
        _print_remedies(console, result, folder)
    console.print()
    print_pairs(console, [*wording.totals(result), *security.totals(result), *prices.lambda_totals(result)])
    print_dispatch(console, result)
    _print_outages(console, result)
    _print_limits(console, result)
    (_print_schedule_prices if is_schedule(result) else _print_prices)(console, result)
    print_section(console, "Method", [*wording.method_sentences(result), *wording.bound_method(result)])


def print_notices(console: Console, result: Result) -> None:
    for notice in result.notices["text"]:
        print_sentence(console, text(notice, "yellow"), "  - ", 4)


def _print_causes(console: Console, result: Result) -> None:
    print_lines(console, wording.controls_sentences(result))
    broken = result.violations[result.violations["enforced"]]
    if is_schedule(result) or (len(result.outages) and wording.holds_intact(result)):
        title = f"Broken limits by {'period' if is_schedule(result) else 'outage'} ({len(broken):,})"
        lines = wording.violations_by_case(result, broken, _MAX_BY_CASE)
        print_section(console, title, lines, _MAX_BY_CASE, "red")
    else:
        for title, lines in wording.violation_groups(wording.intact(broken)).items():
            title = f"Broken limits: {title.lower()} ({len(lines):,})"
            print_section(console, title, lines, _MAX_OF_A_KIND, "red")


def _print_remedies(console: Console, result: Result, folder: Path) -> None:
    if len(result.remedies):
        heading(console, "Remedies, each solved and found feasible")
    for order, row in enumerate(result.remedies.to_dict("records"), 1):
        print_sentence(console, text(row["text"]), f"  {order}. ", 5)
        saved = wording.remedy_study(order, row["set"])
        how = wording.run_command(folder / saved) if saved else wording.remedy_flags(row["set"])
        console.print(text(f"     {how}", "cyan"), soft_wrap=True)


def _print_outages(console: Console, result: Result) -> None:
    if len(result.outages):
        moves = security.redispatch_table(result)
        for shown in (security.outages_table(result), security.binding_table(result), moves):
            print_page_table(console, shown, _MAX_OUTAGES)
        print_lines(console, security.redispatch_sentences(result, moves))


def print_dispatch(console: Console, result: Result) -> None:
    (_print_schedule if is_schedule(result) else _print_state)(console, result)


def _print_schedule(console: Console, result: Result) -> None:
    most = _MAX_PERIODS if len(result.periods) <= _MAX_PERIODS else _MAX_PERIODS // 2
    print_page_table(console, schedule.schedule_table(result, _MAX_UNIT_COLUMNS), most)
    print_lines(console, schedule.unsolved_sentences(result))
    print_page_table(console, schedule.rates_table(result), most)
    print_page_table(console, schedule.units_table(result), 60 if result.feasible else 20)
    if len(result.storage):
        print_page_table(console, schedule.storage_table(result))
    if len(result.areas):
        print_page_table(console, schedule.areas_table(result))


def _print_schedule_prices(console: Console, result: Result) -> None:
    is_priced = result.binding["shadow_price"].notna().any()
    print_page_table(console, schedule.binding_table(result, "Ramps that bind", ramps=True), _MAX_PRICES)
    if not (result.binding["kind"] == "ramp").any():
        print_section(console, "Ramps", [schedule.ramps_sentence(result)])
    if is_priced:
        others = schedule.binding_table(
            result, "Shadow prices of the other limits", ramps=False, most_of_a_kind=_MAX_OF_A_KIND
        )
        print_page_table(console, others)
        print_lines(console, [prices.shadow_price_meaning(result)])
    print_lines(console, [result.price_note] * bool(result.price_note))


def _print_state(console: Console, result: Result) -> None:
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
        heading(
            console,
            "Binding limits"
            + ", in one period or more" * is_schedule(result)
            + " of the intact network" * bool(len(result.outages)),
        )
        print_pairs(console, groups)
    switched_off = wording.limit_sentences(dated(result, result.violations[~result.violations["enforced"]]))
    print_section(console, "Broken, but switched off", switched_off, style="yellow")
    if result.ac_replay:
        sentence, faults = wording.replay_lines(result)
        print_section(console, "AC replay", [sentence, *faults])
