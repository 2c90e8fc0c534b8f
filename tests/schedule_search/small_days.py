"""Small random schedules, and their exact optimum over whole MW by a MILP that shares no code with eedopf."""

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp

import eedopf

PERIODS, UNITS = 5, 3
STORE_MW, STORE_MWH, TIE_MW = 6, 12, 8


class Day:
    """Its demand, reserve and cap are read off a random schedule, so it has a feasible one."""

    def __init__(self, seed, features):
        rng, self.features = np.random.default_rng(seed), features
        count = UNITS + ("areas" in features)
        low, span = rng.integers(5, 15, count), rng.integers(20, 32, count)
        self.units = pd.DataFrame(
            {
                "name": [f"G{unit}" for unit in range(count)],
                "p_min_mw": low,
                "p_max_mw": low + span,
                "cost_c1": rng.uniform(8, 12, count),
                "cost_c2": rng.uniform(0.005, 0.05, count),
                "valve_e": rng.uniform(10, 30, count) * ("valves" in features),
                "valve_f": rng.uniform(0.2, 0.4, count) * ("valves" in features),
                "ramp_up_mw": rng.integers(4, 10, count),
                "ramp_down_mw": rng.integers(4, 10, count),
                "emission_c1": rng.uniform(0.5, 2, count),
            }
        )
        starts = low + rng.integers(4, 12, count)
        self.zones = np.column_stack([starts, starts + rng.integers(3, 8, count) * ("zones" in features)])
        self.area = np.arange(count) % 2 * ("areas" in features)
        p_mw = np.column_stack([self._walk(unit, rng) for unit in range(count)])
        self.demand_mw = np.column_stack([p_mw[:, self.area == area].sum(axis=1) for area in set(self.area)])
        self.reserve_mw = self._headroom_mw(p_mw).sum(axis=1)
        self.cap = float((p_mw @ self.units["emission_c1"]).sum())

    def _levels_mw(self, unit):
        levels = np.arange(self.units["p_min_mw"][unit], self.units["p_max_mw"][unit] + 1)
        return levels[(levels <= self.zones[unit, 0]) | (levels >= self.zones[unit, 1])]

    def _walk(self, unit, rng):
        levels, row = self._levels_mw(unit), self.units.iloc[unit]
        walk = [rng.choice(levels)]
        while len(walk) < PERIODS:
            near = levels[(levels >= walk[-1] - row.ramp_down_mw) & (levels <= walk[-1] + row.ramp_up_mw)]
            walk.append(rng.choice([near[0], near[-1], rng.choice(near)]))
        return walk

    def _headroom_mw(self, p_mw, unit=slice(None)):
        most_mw, ramp_mw = (self.units[key].to_numpy()[unit] for key in ("p_max_mw", "ramp_up_mw"))
        return np.minimum(most_mw - p_mw, ramp_mw)

    def study(self, **optimizer):
        units, features, settings = self.units.copy(), self.features, {}
        profile = pd.DataFrame({"demand_mw": self.demand_mw.sum(axis=1)})
        if "zones" in features:
            units["zones"] = [f"{start}-{end}" for start, end in self.zones]
        if "areas" in features:
            units["area"] = np.array(["north", "south"])[self.area]
            profile = pd.DataFrame(self.demand_mw, columns=["north", "south"])
            settings["areas"] = [{"name": name} for name in profile]
            settings["ties"] = [
                {"from_area": start, "to_area": end, "max_mw": TIE_MW}
                for start, end in (("north", "south"), ("south", "north"))
            ]
        if "storage" in features:
            store = {"name": "store", "p_min_mw": -STORE_MW, "p_max_mw": STORE_MW, "max_e_mwh": STORE_MWH}
            store |= {
                "soc_percent": 50,
                "efficiency_percent": 100,
                "cost_c1": 0,
                "cost_c2": 0,
                "emission_c1": 0,
            }
            units = pd.concat([units, pd.DataFrame([store])], ignore_index=True)
        if "reserve" in features:
            profile["reserve_mw"] = self.reserve_mw
        if "cap" in features:
            settings["limits"] = {"caps": {"emission": self.cap}}
        return eedopf.Study(units=units, profile=profile, optimizer=optimizer, **settings)

    def optimum(self):
        """One binary for each period, unit and whole MW. The true optimum is at most this."""
        features, count = self.features, len(self.units)
        levels = [self._levels_mw(unit) for unit in range(count)]
        levels.append(np.arange(-STORE_MW, STORE_MW + 1) if "storage" in features else [0])
        levels.append(np.arange(-TIE_MW, TIE_MW + 1) if "areas" in features else [0])
        period, column, p_mw = np.array(
            [(t, k, at) for t in range(PERIODS) for k, values in enumerate(levels) for at in values]
        ).T
        unit, is_unit = np.minimum(column, count - 1), column < count
        data = {key: self.units[key].to_numpy()[unit] for key in self.units.columns[1:]}
        ripple = np.abs(data["valve_e"] * np.sin(data["valve_f"] * (data["p_min_mw"] - p_mw)))
        cost = is_unit * (data["cost_c1"] * p_mw + data["cost_c2"] * p_mw**2 + ripple)
        is_at = (period == np.arange(PERIODS)[:, None, None]) & (column == np.arange(count + 2)[:, None])
        output = is_at * p_mw
        rows = [(is_at.reshape(-1, len(cost)), 1, 1)]
        for k, row in enumerate(self.units.itertuples()):
            rows.append((np.diff(output[:, k], axis=0), -row.ramp_down_mw, row.ramp_up_mw))
        for area, demand_mw in enumerate(self.demand_mw.T):
            gain = np.append(self.area == area, [area == 0, 1 - 2 * area])
            rows.append((np.einsum("k,tkv->tv", gain, output), demand_mw, demand_mw))
        most_drawn_mwh = np.append(np.full(PERIODS - 1, STORE_MWH / 2), 0)
        rows.append((np.cumsum(output[:, count], axis=0), -STORE_MWH / 2, most_drawn_mwh))
        if "reserve" in features:
            rows.append(
                (is_at[:, :count].sum(axis=1) * self._headroom_mw(p_mw, unit), self.reserve_mw, np.inf)
            )
        if "cap" in features:
            rows.append((is_unit * data["emission_c1"] * p_mw, -np.inf, self.cap + 1e-9))
        limits = [LinearConstraint(1.0 * matrix, low, high) for matrix, low, high in rows]
        found = milp(
            cost, constraints=limits, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 1e-7}
        )
        assert found.success
        return found.fun
