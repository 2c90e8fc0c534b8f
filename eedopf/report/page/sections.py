"""What the report says about a result, section by section, as plain text."""

from collections.abc import Iterator
from pathlib import Path

from eedopf.model.notices import listed
from eedopf.pipeline.plain_flow import (
    branch_name,
    flow_mw,
    overloaded,
    rated_loading_percent,
    voltage_excess_pu,
)
from eedopf.pipeline.result import Result
from eedopf.report import prices, security, wording
from eedopf.report.page.content import MAX_ROWS, Page, Section, Table, table
from eedopf.report.page.schedule_sections import schedule_sections
from eedopf.report.periods import dated, is_schedule

_MAX_FAULTS = 20


def result_page(result: Result, folder: Path) -> Page:
    doubts = cautions(result)
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    totals = [*wording.totals(result), *security.totals(result), *prices.lambda_totals(result)]
    return Page(
        result.study.title,
        [wording.verdict(result), *security.conclusion(result), *doubts],
        [(label, value) for label, value in totals if not value.startswith("- ")],
        [
            *_broken_limits(result),
            *_remedies(result, folder),
            *report_sections(result),
            _rerun(result, folder),
        ],
        tone="bad" if not result.feasible else "caution" if doubts else "good",
        footer=f"Solved in {result.seconds:.2f} s with {versions}.",
    )


def report_sections(result: Result) -> Iterator[Section]:
    yield from _replay(result)
    yield from _outages(result)
    method = Section(
        "convergence",
        "Method and convergence",
        wording.method_sentences(result)[:-1],
        notes=_curve_notes(result),
    )
    if is_schedule(result):
        yield from (*schedule_sections(result), method)
    else:
        yield from (_dispatch(result), *_amounts(result), *_prices(result), method)
        yield from (*_network(result), *_areas(result))
    yield Section("bound", "Lower bound", [wording.bound_sentence(result), *wording.bound_method(result)])
    if note := result.study.settings.note.strip():
        yield Section("note", "About this study", note.split("\n\n"))


def _curve_notes(result: Result) -> list[str]:
    """These methods start from the plain optimum, and their history ends there."""
    settings = result.study.settings.optimizer
    is_plain = settings.name == "ipopt" or (settings.name == "auto" and settings.polish)
    if result.plain_objective is None or not is_plain or not len(result.history):
        return []
    return ["The curve leads to the optimum without outages. The outages were secured from there."]


def cautions(result: Result) -> list[str]:
    """What a reader of the verdict alone would otherwise miss."""
    found = []
    if result.stop_reason == "interrupted":
        found.append("The run was interrupted, so this is only the best point that it had reached.")
    found += [*result.notices["text"], *([] if result.feasible else wording.controls_sentences(result))]
    if not result.converged and not len(result.remedies):
        found.append("Lower the demand, widen the controls' ranges, or give the search more evaluations.")
    return found


def _broken_limits(result: Result) -> Iterator[Section]:
    if is_schedule(result):
        yield _broken_by_case(result, "Broken limits by period")
    elif len(result.outages) and wording.holds_intact(result):
        yield _broken_by_case(result, "Broken limits by outage")
    else:
        groups = wording.violation_groups(
            wording.intact(result.violations[result.violations["kind"] != "power_flow"])
        )
        for order, (title, faults) in enumerate(groups.items()):
            yield Section(f"broken{order or ''}", f"Broken limits: {title.lower()}", faults=faults)


def _remedies(result: Result, folder: Path) -> Iterator[Section]:
    commands = []
    for order, row in enumerate(result.remedies.to_dict("records"), 1):
        if saved := wording.remedy_study(order, row["set"]):
            sentence = f"{row['text']} Its flags are long, so that study is saved beside this page."
            commands.append((sentence, wording.run_command(folder / saved)))
        else:
            commands.append((f"{row['text']} Add to the command:", wording.remedy_flags(row["set"])))
    if commands:
        yield Section("remedies", "Remedies", ["Each was solved and found feasible."], commands=commands)


def _outages(result: Result) -> Iterator[Section]:
    if not len(result.outages):
        return
    binding, moves = security.binding_table(result), security.redispatch_table(result)
    notes = [prices.SHADOW_PRICE_MEANING] * bool(
        binding.rows and result.binding["shadow_price"].notna().any()
    )
    notes += [result.price_note] * bool(result.price_note)
    notes.append("The other sections show the intact network.")
    yield Section("outages", "Outages", tables=[binding, security.outages_table(result)], notes=notes)
    yield Section("redispatch", "Redispatch", security.redispatch_sentences(result, moves), tables=[moves])


def _broken_by_case(result: Result, title: str) -> Section:
    """With a table of them all, if the list cannot hold them."""
    broken = result.violations
    faults = wording.violations_by_case(result, broken, _MAX_FAULTS)
    rows = [([line], False) for line in wording.limit_sentences(dated(result, broken.head(MAX_ROWS)))]
    everything = Table("All broken limits, the worst first", [("Limit", False)], rows, len(broken))
    return Section(
        "broken", title, faults=faults, tables=[everything] * (len(broken) > len(faults[:_MAX_FAULTS]))
    )


def _replay(result: Result) -> Iterator[Section]:
    if replay := result.ac_replay:
        lead = "The dispatch was run again as a full AC power flow, at the network's own voltages and taps."
        sentence, faults = wording.replay_lines(result)
        says_more = replay["converged"] or is_schedule(result)
        yield Section("replay", "AC replay", [lead, sentence], faults if says_more else ())


def _dispatch(result: Result) -> Section:
    columns = {
        "name": ("Unit", ""),
        "bus": ("Bus", ".0f"),
        "area": ("Area", ""),
        "fuel": ("Fuel", ""),
        "p_mw": ("P (MW)", ".3f"),
        "p_min_mw": ("P min", ".6g"),
        "p_max_mw": ("P max", ".6g"),
        "q_mvar": ("Q (Mvar)", ".2f"),
        "q_min_mvar": ("Q min", ".6g"),
        "q_max_mvar": ("Q max", ".6g"),
        "vm_pu": ("V (pu)", ".4f"),
    }
    broken = wording.intact(result.violations[result.violations["element"] == "unit"])["index"]
    tables = [table("Units", result.units, columns, result.units["name"].isin(broken))]
    titles = {kind: title for kind, (title, _) in wording.NETWORK_CONTROLS.items()}
    if len(controls := result.controls[result.controls["kind"].isin(titles)]):
        columns = {"name": ("Element", ""), "kind": ("Setting", ""), "value": ("Value", ".4f")}
        columns |= {"lower": ("Min", ".6g"), "upper": ("Max", ".6g")}
        tables.append(table("Network controls", controls.assign(kind=controls["kind"].map(titles)), columns))
    binding = [(label[0].upper() + label[1:], places) for label, places in wording.binding_groups(result)]
    unsolved = ["The slack's output is unknown, since the power flow has no solution."] * (
        not result.converged
    )
    return Section("dispatch", "Dispatch", unsolved, pairs=binding, tables=tables)


def _prices(result: Result) -> Iterator[Section]:
    (by_unit, columns), by_limit = prices.unit_prices(result), prices.shadow_prices(result)
    if (result.feasible and len(by_unit)) or len(by_limit):
        tables = [
            table("Incremental costs and penalty factors", by_unit, columns),
            table("Shadow prices", by_limit, prices.SHADOW_PRICE_COLUMNS),
        ]
        sentences, notes = [result.price_note] * bool(result.price_note), [prices.SHADOW_PRICE_MEANING]
        yield Section("prices", "Prices", sentences, tables=tables, notes=notes if len(by_limit) else ())


def _amounts(result: Result) -> Iterator[Section]:
    if result.converged and (columns := wording.amount_columns(result)):
        columns |= {f"price_penalty_{name}": (f"Price penalty, {name}", ".6g") for name in result.emissions}
        title = "Cost and emission" if result.emissions else "Cost"
        by_unit = table(f"{title} by unit", result.units, {"name": ("Unit", "")} | columns)
        yield Section("cost_and_emission", title, tables=[by_unit])


def _network(result: Result) -> Iterator[Section]:
    buses = result.buses
    if not buses["vm_pu"].notna().any():
        return
    suffix = ", in the AC replay" * bool(result.ac_replay)
    vm_pu, outside = buses["vm_pu"], voltage_excess_pu(buses) > 0
    sentence = (
        f"From {vm_pu.min():.4f} pu at bus {vm_pu.idxmin()} to {vm_pu.max():.4f} pu at bus {vm_pu.idxmax()}."
    )
    if names := [f"bus {bus}" for bus in buses["bus"][outside]]:
        sentence += f" Outside their limits: {listed(names, wording.MAX_LISTED)}."
    columns = {
        "bus": ("Bus", ".0f"),
        "name": ("Name", ""),
        "kind": ("Kind", ""),
        "vm_pu": ("V (pu)", ".4f"),
        "min_vm_pu": ("V min", ".4g"),
        "max_vm_pu": ("V max", ".4g"),
        "va_degree": ("Angle (degree)", ".2f"),
        "marginal_price": ("Marginal price", ".5g"),
    }
    yield Section(
        "voltage_profile", f"Voltages{suffix}", [sentence], tables=[table("Buses", buses, columns, outside)]
    )
    yield Section("diagram", f"One-line diagram{suffix}")
    if len(result.branches):
        yield _loadings(result, f"Branch loadings{suffix}")


def _loadings(result: Result, title: str) -> Section:
    branches = result.branches.assign(
        loading_percent=rated_loading_percent(result._net, result.branches),
        flow_mw=flow_mw(result.branches),
        name=[branch_name(row) for row in result.branches.to_dict("records")],
    ).sort_values(["loading_percent", "flow_mw"], ascending=False)
    columns = {
        "name": ("Branch", ""),
        "flow_mw": ("Flow (MW)", ".2f"),
        "loading_percent": ("Loading (%)", ".1f"),
        "max_loading_percent": ("Limit (%)", ".4g"),
    }
    unrated = ["No branch has a rating, so these are the largest flows."] * bool(
        branches["loading_percent"].isna().all()
    )
    return Section(
        "loadings",
        title,
        unrated,
        tables=[table("Branches", branches, columns, overloaded(result._net, branches))],
    )


def _areas(result: Result) -> Iterator[Section]:
    if not len(result.areas):
        return
    headers = {"demand": "Demand", "p": "Generation", "loss": "Loss", "import": "Import", "export": "Export"}
    columns = {f"{name}_mw": (f"{header} (MW)", ".2f") for name, header in headers.items()}
    columns = {"name": ("Area", "")} | columns | wording.amount_columns(result)
    tables = [table("Areas", result.areas, columns | {"marginal_price": ("Marginal price", ".5g")})]
    if len(result.ties):
        columns = {
            f"{name}_mw": (f"{name.capitalize()} (MW)", ".2f") for name in ("sent", "received", "min", "max")
        }
        tables.append(
            table("Ties", result.ties, {"from_area": ("From", ""), "to_area": ("To", "")} | columns)
        )
    yield Section("areas", "Areas and ties" if len(result.ties) else "Areas", tables=tables)


def _rerun(result: Result, folder: Path) -> Section:
    files = (
        "The folder's study/ holds every setting, the seed and all the data, so it can be moved or sent. "
        "Beside this page are result.json, the tables as CSV, and figures/ as PNG and SVG. "
        "In Python, eedopf.load_result opens the folder."
    )
    if result.objective_name == "custom":
        how = (
            "The objective was a Python function, which no file holds. Pass it to eedopf.load_study again, "
            "as the override objective.minimize of the study in this folder's study/."
        )
        return Section("rerun", "How to rerun", [how, files])
    return Section("rerun", "How to rerun", commands=[(files, wording.run_command(folder))])
