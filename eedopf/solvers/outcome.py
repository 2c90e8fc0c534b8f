"""What an exact method or a polish hands back."""

from dataclasses import dataclass, field

from eedopf.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Outcome:
    x: Floats  # one decision vector; the caller evaluates and confirms it
    evaluations: int = 0  # calls of the problem's or the method's own model
    history: list[float] = field(default_factory=list)  # the objective by iteration, where there is one
    steps: list[str] = field(default_factory=list)  # what was done and why, in words for the user
    marginal_price: Floats | None = None  # objective per MW: by net.bus row with AC, else by area
    interrupted: bool = False  # by Ctrl-C; x is the best point so far
    lower_bound: float | None = None  # what the method proved on its way
    solver_iterations: int = 0  # of Ipopt
