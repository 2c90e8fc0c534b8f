"""A study's profile: one row a period."""

import math

import numpy as np
import pandas as pd

from eedopf.errors import InputError, raise_faults
from eedopf.model.arrays import Floats, Net, column
from eedopf.model.network_units import has_costs, is_controllable
from eedopf.model.notices import Notice, listed, notice
from eedopf.model.profile_columns import SYSTEM, Headings, Meaning, Target, cell_text, states_unit
from eedopf.model.profile_demand import Series, share_demand
from eedopf.model.ramps import ramp_notices
from eedopf.model.settings import Settings
from eedopf.model.terms import Term
from eedopf.model.timeline import TimeColumn, read_timeline, time_role
from eedopf.model.timestamps import read_stamp
from eedopf.model.unit_checks import RawTable
from eedopf.model.unit_elements import Element, live_indices, supplied_buses
from eedopf.model.units import Units
from eedopf.size_limits import MAX_PERIODS, refuse_above

TOO_MANY_PERIODS = "Split it into days or weeks, or take longer periods. `eedopf sweep` solves periods apart."
_NAMING = "Name a column demand_mw, price, or after a load, area or unit, as in 'G1 available'."
_MAX_VALUE = 1e12
_MAX_SHARE = 10.0  # a larger factor is a percentage or a value in MW
_SHARE_PEAK = (0.25, 1.25)  # where a column of shares has its largest value


class Profile:
    """A validated profile, with its columns bound to one study's loads, areas and units."""

    def __init__(self, raw: RawTable, net: Net | None, units: Units, settings: Settings, is_ac: bool) -> None:
        self.source = str(raw.source)
        refuse_above(self.source, len(raw.frame), MAX_PERIODS, "periods", TOO_MANY_PERIODS)
        if not len(raw.frame):
            raise_faults(self.source, [*raw.faults, "it has no periods. Add one row a period."])
        self._rows, self._faults = list(raw.labels), list(raw.faults)
        self.notices: list[Notice] = []
        self._unused: list[str] = []
        headings = Headings(net, units, settings)
        self.elements = headings.elements
        self.supplied = set() if net is None else supplied_buses(net)
        times, self.series = self._read_columns(_with_time_index(raw.frame), headings)
        duration_h = self._values("duration")
        is_usable = duration_h is not None and bool((duration_h > 0).all())
        self._timeline, faults = read_timeline(
            times, duration_h if is_usable else None, settings.period_minutes, self._rows
        )
        raise_faults(self.source, self._faults + faults * (is_usable or duration_h is None))
        self.periods, self.labels = self._timeline.periods, self._timeline.labels
        self.hours = self._timeline.hours
        self.hours.flags.writeable = False
        self.demand_mw, self.reserve_mw = self._values("demand"), self._values("reserve")
        self.reserve_share = self._values("reserve", is_share=True)  # of each period's demand
        by_areas = bool(settings.areas) and not is_ac
        self.demand = share_demand(
            self.series, self._rows, settings, net, by_areas, set(self.elements.values()), self.supplied
        )
        for headings_left, cure in (
            (self._unused, _NAMING),
            (self._timeline.unused, "Another gives the times."),
        ):
            quoted = [f"'{heading}'" for heading in headings_left]
            self.notices += notice("left_out", quoted, f"Not used in the profile: column {{}}. {cure}")
        self.notices += [*self._timeline.notices, *self.demand.notices, *ramp_notices(net, units)]
        like_shares = [
            f"'{heading}'"
            for heading, meaning, values in self.series.values()
            if meaning.quantity in ("demand", "available")
            and not states_unit(heading)
            and _SHARE_PEAK[0] <= values.max() <= _SHARE_PEAK[1]
        ]
        text = "The profile's column {} is read in MW. If it holds shares, add (pu) to its heading."
        self.notices += notice("assumed", like_shares, text)
        # Units are keyed by position. An element that is no unit injects what it has available.
        self.available_mw: dict[int, Floats] = {}
        self.injected_mw: dict[Element, Floats] = {}
        self.prices: dict[int, Floats] = {}
        self.must_run: set[int] = set()  # gens that are not controllable
        for (quantity, target), series in self.series.items():
            if quantity == "available":
                self._bind_availability(series, net, units, headings.name_of(target))
            elif quantity == "price":
                self._bind_price(series, units)
        if self.prices and net is not None and not has_costs(net) and not units.cost.has(Term).any():
            free = [f"unit '{name}'" for unit, name in enumerate(units.names) if unit not in self.prices]
            self.notices += notice("assumed", free, "No cost is stated for {}, so that power is free.")
        raise_faults(self.source, self._faults + self.demand.faults)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"Profile({len(self)} periods, {self.hours.sum():g} h, from {self.source})"

    def to_frame(self) -> pd.DataFrame:
        """A copy of the table, from which an equal profile can be built."""
        return self._table.copy()

    def raw(self) -> RawTable:
        """To bind to another study."""
        return RawTable(self._table, self.source, self._rows)

    def row_of(self, period: object) -> int:
        """The row, from 0, of a period's number, label or timestamp."""
        text = cell_text(period)
        for known in (list(map(str, self.periods)), self.labels):
            if text in known:
                return known.index(text)
        rows = set()
        for day_first in (True, False):
            if wanted := read_stamp(text, day_first):
                for stamps in self._timeline.readings:
                    rows |= {row for row, stamp in enumerate(stamps) if stamp.is_at(wanted)}
        if len(rows) == 1:
            return rows.pop()
        span = f"{self.periods[0]} to {self.periods[-1]}"
        if self.labels[0] != str(self.periods[0]):
            span += f", or a label from '{self.labels[0]}' to '{self.labels[-1]}'"
        found = f"{len(rows)} periods match" if rows else "there is no period"
        raise InputError(f"{self.source}: {found} '{text[:60]}'. Give a number from {span}.")

    def _values(self, quantity: str, is_share: bool = False) -> Floats | None:
        series = self.series.get((quantity, SYSTEM))
        return None if series is None or series.meaning.is_share != is_share else series.values

    def _read_columns(
        self, frame: pd.DataFrame, headings: Headings
    ) -> tuple[dict[str, TimeColumn], dict[tuple[str, Target], Series]]:
        times, series, unused = {}, {}, self._unused
        table: dict[str, object] = {}
        owners: dict[tuple[str, Target], str] = {}
        for name, cells in frame.items():
            heading = cell_text(name)
            try:
                meaning = headings.meaning(heading)
            except ValueError as error:
                self._faults.append(f"column '{heading}': {error}")
                continue
            is_time = meaning is not None and meaning.is_time
            if meaning is None or is_time:
                table[heading] = texts = [cell_text(cell) for cell in cells]
            if meaning is None or (is_time and (meaning[:2] in owners or not any(texts))):
                unused.append(heading)
            elif meaning[:2] in owners:
                self._faults.append(
                    f"columns '{owners[meaning[:2]]}' and '{heading}' mean the same. Keep one."
                )
            elif is_time:
                owners[meaning[:2]], times[meaning.quantity] = heading, TimeColumn(heading, texts)
            else:
                table[heading] = numbers = self._numbers(heading, meaning, cells)
                values = numbers * meaning.factor
                values.flags.writeable = False
                owners[meaning[:2]], series[meaning[:2]] = heading, Series(heading, meaning, values)
                if meaning.doubt:
                    text = f"The profile's column '{heading}' is taken for {meaning.doubt}."
                    self.notices.append(Notice("assumed", [heading], text))
        for heading in list(unused):  # times are known by their cells, under a heading in any language
            texts = [cell_text(cell) for cell in pd.Series(table[heading])]
            if (role := time_role(texts)) and role not in times:
                times[role] = TimeColumn(heading, texts)
                unused.remove(heading)
        if not self._faults and not series.keys() - {("duration", SYSTEM)}:
            names = listed([f"'{heading}'" for heading in table], 8)
            self._faults.append(
                f"none of its columns ({names or 'it has none'}) sets anything in the study. {_NAMING}"
            )
        self._table = pd.DataFrame(table)
        return times, series

    def _numbers(self, heading: str, meaning: Meaning, cells: pd.Series) -> Floats:
        is_plain = cells.dtype.kind in "iuf"
        numbers = pd.to_numeric(cells if is_plain else cells.astype(str), errors="coerce")
        numbers = np.array(numbers.to_numpy(dtype=float, na_value=np.nan))
        is_positive = meaning.quantity == "duration" or meaning[:2] == ("demand", SYSTEM)
        is_signed = meaning.quantity in ("price", "q") or meaning.target.kind in ("load", "bus")
        for row, value in enumerate((numbers * meaning.factor).tolist()):
            if math.isnan(value):
                cell = cell_text(cells.iloc[row])
                text = f"'{cell[:40]}' is not a number. Write one." if cell else "it is empty. Fill it in."
            elif abs(value) > _MAX_VALUE:
                text = "the value is too large. Write a finite number."
            elif (value <= 0 and is_positive) or (value < 0 and not is_signed):
                text = f"it must be {'above 0' if is_positive else '0 or more'}, and is {numbers[row]:g}."
            elif meaning.is_share and abs(value) > _MAX_SHARE:
                text = f"{numbers[row]:g} is too large for a factor. Put percent or MW in the heading."
            else:
                continue
            place = f"{self._rows[row]}, column '{heading}'"
            if len(self._faults) > 200 or not any(fault.startswith(place) for fault in self._faults):
                self._faults.append(f"{place}: {text}")
        return numbers

    def _bind_availability(self, series: Series, net: Net, units: Units, name: str) -> None:
        (kind, key), values = series.meaning.target, series.values
        unit = int(key)
        element = self.elements.get(unit) if kind == "unit" else (kind, unit)
        if element and element[1] not in live_indices(net, element[0], self.supplied):
            text = (
                f"The profile's column '{series.heading}' is not used: {name} is out of service or cut off."
            )
            self.notices.append(Notice("left_out", [name], text))
            return
        if kind != "unit":
            rated_mw = (column(net[kind], "p_mw") * column(net[kind], "scaling", 1.0))[
                net[kind].index.get_loc(unit)
            ]
        else:
            rated_mw = units.p_max_mw[unit]
        if series.meaning.is_share and not 0 < rated_mw < np.inf:
            self._faults.append(
                f"column '{series.heading}': it is a share of {rated_mw:g} MW, the most that {name} has in "
                "the study. Give the column in MW."
            )
            return
        values = values * rated_mw if series.meaning.is_share else values
        if kind != "unit":
            self.injected_mw[kind, unit] = values
            return
        self.available_mw[unit] = values
        is_gen = element is not None and element[0] == "gen" and units.p_min_mw[unit] == rated_mw
        if element and is_gen and not is_controllable(net, "gen")[net.gen.index.get_loc(element[1])]:
            self.must_run.add(unit)
            return
        if units.p_min_mw[unit] < 0:
            text = f"The profile's column '{series.heading}' caps what {name} gives, and not what it takes."
            self.notices.append(Notice("assumed", [name], text))
        for is_beyond, text in (
            (values > rated_mw, f"more available than its maximum of {rated_mw:g} MW, which still applies"),
            (values < units.p_min_mw[unit], "less available than its minimum, and runs at what is available"),
        ):
            if is_beyond.any():
                periods = listed([self.labels[row] for row in np.flatnonzero(is_beyond)])
                self.notices.append(Notice("assumed", [name], f"In period {periods}, {name} has {text}."))

    def _bind_price(self, series: Series, units: Units) -> None:
        unit = int(series.meaning.target.key)
        self.prices[unit], name = series.values, f"unit '{units.names[unit]}'"
        text = f"The profile's column '{series.heading}' is the whole cost of {name}, per MWh"
        text += ", and is also paid for what it takes." if units.p_min_mw[unit] < 0 else "."
        self.notices.append(Notice("assumed", [name], text))


def _with_time_index(frame: pd.DataFrame) -> pd.DataFrame:
    """A DataFrame's index counts as a column if it holds times or has a name. Timedeltas become hours."""
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if not any(index.names) and (index.dtype.kind == "m" or time_role([cell_text(index[0])])):
        index = index.rename("time")
    frame = frame.set_axis(index).reset_index(drop=not any(index.names), allow_duplicates=True)
    for name in frame.select_dtypes("timedelta"):
        in_hours = "duration_h" if str(name).lower().startswith(("duration", "length")) else "hour"
        frame = frame.assign(**{str(name): frame[name] / pd.Timedelta(hours=1)}).rename(
            columns={name: in_hours}
        )
    return frame
