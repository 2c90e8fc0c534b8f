"""The study file's schema: everything in a study but its network and its units."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from eedopf.size_limits import MAX_POPULATION

STUDY_FORMAT = 1


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def _ordered(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] > limits[1]:
        raise ValueError(f"{limits[0]:g} is above {limits[1]:g}. Write [minimum, maximum]")
    return limits


def _per_unit(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] <= 0 or limits[1] > 2:
        raise ValueError("give the range in per unit, such as [0.95, 1.05]")
    return limits


def _label(value: Any) -> Any:
    return str(int(value)) if isinstance(value, int | float) and float(value).is_integer() else value


Number = Annotated[float, BeforeValidator(_not_boolean), Field(allow_inf_nan=False)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Range = Annotated[tuple[Number, Number], AfterValidator(_ordered)]
PerUnitRange = Annotated[Range, AfterValidator(_per_unit)]
Label = Annotated[str, BeforeValidator(_label)]
PenaltyRule = Literal["min-max", "max-max", "average", "min-min", "max-min", "ranked"]
PricePenalty = PenaltyRule | NonNegative | dict[str, NonNegative]
ObjectiveName = Literal["cost", "emission", "loss", "voltage_deviation", "l_index", "combined", "weighted"]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class LossData(Section):
    """Kron's coefficients or a fixed loss, of the system or of one area."""

    b: tuple[tuple[Number, ...], ...] | None = None
    b0: tuple[Number, ...] | None = None
    b00_mw: Number | None = None
    base_mva: Positive | None = None  # marks `b` as per unit on this base
    loss_mw: NonNegative | None = None


class Losses(LossData):
    model: Literal["ac", "kron", "fixed", "none"] | None = None
    derive: Literal["kron", "held_q", "fit"] = "kron"  # how a matrix is taken from the network


class Objective(Section):
    minimize: ObjectiveName | Literal["custom"] = "cost"
    price_penalty: PricePenalty = "max-max"
    weight: Annotated[Number, Field(ge=0, le=1)] | None = None
    weights: dict[str, NonNegative] = Field(default_factory=dict)  # by objective or pollutant
    pollutants: tuple[str, ...] | None = None  # those that count; all by default

    def parts(self, name: str) -> set[str]:
        """The objectives and pollutants that one is made of."""
        return {part for part, weight in self.weights.items() if weight} if name == "weighted" else {name}


class TapControl(Section):
    """Transformers named by index or by their buses. `ratio` is on the side of `from_bus`, else hv."""

    trafo: Whole | None = None
    trafo3w: Whole | None = None
    from_bus: Whole | None = None
    to_bus: Whole | None = None
    ratio: PerUnitRange | None = None  # the transformer's own tap range by default
    step: Positive | None = None  # of the ratio, from its minimum; continuous by default

    @model_validator(mode="after")
    def _names_one_transformer(self) -> Self:
        by_buses = self.from_bus is not None and self.to_bus is not None
        half_named = (self.from_bus is None) != (self.to_bus is None)
        if (self.trafo is not None) + (self.trafo3w is not None) + by_buses != 1 or half_named:
            raise ValueError("name the transformer by one of: trafo, trafo3w, or from_bus with to_bus")
        if self.step is not None and self.ratio is None:
            raise ValueError("step needs ratio = [minimum, maximum]")
        if self.trafo3w is not None and self.ratio is not None:
            raise ValueError("a trafo3w moves within its own tap range. Remove ratio")
        return self


class ShuntControl(Section):
    """A new shunt at each bus. `q_mvar` is its injection at 1 pu: capacitive is positive."""

    buses: tuple[Whole, ...]
    q_mvar: Range
    step_mvar: Positive | None = None  # from the minimum; continuous by default


class Controls(Section):
    p: bool = True  # false: every P but the slacks' stays as the network has it
    voltage: bool | PerUnitRange = True  # true: within each generator bus's own limits
    taps: bool | tuple[TapControl, ...] = False  # true: every tap changer of the network
    shunts: bool | tuple[ShuntControl, ...] = False  # true: every shunt of the network
    sgens: bool = False  # true: static generators curtail and give Q
    dclines: bool = True  # their flows, and the voltages at their terminals
    remove_fixed_shunts: bool = False
    continuous: bool = False  # ignore every step size


class Rating(Section):
    from_bus: Whole
    to_bus: Whole
    rating_mva: NonNegative  # 0 is no limit


class Limits(Section):
    voltage: bool | PerUnitRange = True  # true: the network's own
    reactive: bool = True
    branch: Literal["apparent", "current", "off"] | None = None  # the network's own kind by default
    angle: bool = True
    supplied: bool = True  # every load must be reached by a slack
    ratings: tuple[Rating, ...] = ()
    loading_percent: Positive | None = None  # for rated branches that state no limit
    emission_caps: dict[str, Number] = Field(default_factory=dict)  # by pollutant
    caps: dict[ObjectiveName, Number] = Field(default_factory=dict)  # on any built-in objective
    pollutants: tuple[str, ...] | None = None  # those that `caps` count; the objective's by default
    # Spinning reserve in each period of a profile. The larger of the two applies.
    reserve_mw: NonNegative = 0.0
    reserve_percent: NonNegative = 0.0  # of the period's demand


class OutageName(Section):
    """One element, by its table and index, or a branch by its two buses."""

    line: Whole | None = None
    trafo: Whole | None = None
    trafo3w: Whole | None = None
    impedance: Whole | None = None
    gen: Whole | None = None
    from_bus: Whole | None = None
    to_bus: Whole | None = None

    @model_validator(mode="after")
    def _names_one_element(self) -> Self:
        given = {key for key, value in self if value is not None}
        if given != {"from_bus", "to_bus"} and (len(given) != 1 or given & {"from_bus", "to_bus"}):
            raise ValueError(
                "name one element by line, trafo, trafo3w, impedance or gen, or by from_bus with to_bus"
            )
        return self


class Security(Section):
    """The outages, one at a time, after which the limits must hold too."""

    outages: Literal["all"] | tuple[OutageName, ...] = ()  # all: the branches that do not split the network
    rating_percent: Positive = 100.0  # of each branch's limit
    voltage: PerUnitRange | None = None  # for all buses; the study's own limits by default
    redispatch_percent: Annotated[Number, Field(ge=0, le=100)] = 0.0  # of each unit's maximum
    hold_q: bool = False  # true: a case file's generator on a PQ bus keeps its Q, and not its voltage


class Optimizer(Section):
    """Any other key is a parameter of the method, which checks it."""

    model_config = ConfigDict(extra="allow")

    name: str = "auto"
    seed: Annotated[Whole, Field(ge=0)] = 0
    evaluations: Annotated[Whole, Field(ge=1)] | None = None
    population: Annotated[Whole, Field(ge=2, le=MAX_POPULATION)] | None = None
    polish: bool = True
    balance: Literal["repair", "penalty"] = "repair"
    repair: Literal["full", "bounds"] = "full"
    prove: bool = False
    prove_nodes: Annotated[Whole, Field(ge=1)] | None = None

    @property
    def parameters(self) -> dict[str, Any]:
        population = {} if self.population is None else {"population": self.population}
        return population | (self.model_extra or {})


class Area(LossData):
    name: Label
    demand_mw: NonNegative | None = None
    price_penalty: PricePenalty | None = None
    emission_caps: dict[str, Number] = Field(default_factory=dict)


class Tie(Section):
    """One direction of a tie line. It carries nothing, or between its minimum and maximum."""

    from_area: Label
    to_area: Label
    min_mw: NonNegative = 0.0
    max_mw: NonNegative
    loss_ratio: Annotated[Number, Field(ge=0, lt=1)] = 0.0

    @model_validator(mode="after")
    def _joins_two_areas(self) -> Self:
        _ordered((self.min_mw, self.max_mw))
        if self.from_area == self.to_area:
            raise ValueError("from_area and to_area are the same. Name two areas")
        return self


def over_time(unit: str) -> str:
    """The unit of a rate that is summed over hours: $/h gives $, and MW gives MWh."""
    for ending in ("/h", "/hr", "/hour", " per hour"):
        if unit.endswith(ending):
            return unit.removesuffix(ending)
    return unit and unit + ("h" if unit == "MW" else " h")


class Settings(Section):
    title: str = ""
    note: str = ""  # origin, credit and caveats
    cost_unit: str = "$/h"
    emission_unit: str = "kg/h"
    demand_mw: Positive | None = None
    period_minutes: Positive | None = None  # of a profile that does not state it
    losses: Losses = Field(default_factory=Losses)
    objective: Objective = Field(default_factory=Objective)
    controls: Controls = Field(default_factory=Controls)
    limits: Limits = Field(default_factory=Limits)
    security: Security = Field(default_factory=Security)
    optimizer: Optimizer = Field(default_factory=Optimizer)
    areas: tuple[Area, ...] = ()
    ties: tuple[Tie, ...] = ()

    def unit_of(self, objective: str) -> str:
        units = {"emission": self.emission_unit, "loss": "MW", "voltage_deviation": "pu"}
        is_money = objective in ("cost", "combined") or (
            objective == "weighted" and self.objective.weights.get("cost") == 1
        )
        return self.cost_unit if is_money else units.get(objective, "")
