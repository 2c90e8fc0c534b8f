"""Ipopt through CasADi: silent, on one thread, and stopped cleanly by Ctrl-C."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import casadi
import numpy as np
import threadpoolctl

from eedopf.model.arrays import Floats
from eedopf.solvers.interrupts import deferred_interrupt
from eedopf.solvers.nlp.algebra import Symbols

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or an ipopt.opt in the working folder would be read
    "tol": 1e-8,
    # The power flow that confirms a point adds up the nodes' errors at the slack.
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_iter": 5,
    "bound_relax_factor": 0.0,
    "max_iter": 500,
    # MUMPS takes most of the time. These halve it; the careful strategy undoes the riskier ones.
    "min_refinement_steps": 0,
    "mumps_mem_percent": 50,
    "mumps_pivot_order": 2,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
}
_WARM = {
    "warm_start_init_point": "yes",
    "max_iter": 45,
    "warm_start_bound_push": 1e-4,
    "warm_start_slack_bound_push": 1e-4,
    "warm_start_mult_bound_push": 1e-4,
}
_CAREFUL = {"min_refinement_steps": 1, "mumps_permuting_scaling": 7, "mumps_scaling": 77}
# On a network's base of 1 MVA, the usual residual would count as a broken limit after an outage.
_PENALIZED = {"mu_strategy": "adaptive", "max_iter": 150, "constr_viol_tol": 1e-10}
STRATEGIES: dict[str, dict[str, Any]] = {
    # Gives up early, since Ipopt is slow to find that a problem has no feasible point.
    "cold": {"mu_strategy": "adaptive", "max_iter": 100},
    "careful": _CAREFUL,
    "penalized": _PENALIZED,
    "penalized carefully": _CAREFUL | _PENALIZED,
    # A small barrier from the start, which keeps a unit at its own end of a concave piece.
    "gentle": _WARM | {"mu_init": 1e-4},
    "warm": _WARM | {"mu_strategy": "adaptive"},  # from a neighbour's solution and multipliers
}
_MAX_EXPANDED = 600  # variables
_DERIVATIVES = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}


@dataclass(frozen=True, eq=False)
class Answer:
    z: Floats
    objective: float
    bound_multipliers: Floats
    multipliers: Floats
    solved: bool
    history: list[float]  # the objective at each iterate


class Ipopt:
    """One program. Its derivatives are worked out once, for any bounds, parameters and strategy."""

    def __init__(
        self,
        z: Symbols,
        parameters: Symbols,
        objective: Symbols,
        constraints: Symbols,
        jacobian: Symbols = None,
    ) -> None:
        self._program = {"x": z, "p": parameters, "f": objective, "g": constraints}
        self._solvers: dict[str, Any] = {}
        self._derivatives: dict[str, Any] = {}
        if jacobian is not None:
            self._derivatives["jac_g"] = casadi.Function(
                "nlp_jac_g", [z, parameters], [constraints, jacobian]
            )
        self._stop = _Stop()

    def solve(self, strategy: str, arguments: Mapping[str, Floats]) -> Answer:
        solver = self._solver(strategy)
        with _casadi_blas().limit(limits=1), deferred_interrupt(self._stop):
            found = solver(**arguments)
        stats = solver.stats()
        z, bound_multipliers, multipliers = (found[key].full().ravel() for key in ("x", "lam_x", "lam_g"))
        solved = bool(stats["success"] and np.isfinite(z).all())
        history = stats.get("iterations", {}).get("obj", [])
        return Answer(z, float(found["f"]), bound_multipliers, multipliers, solved, history)

    def _solver(self, strategy: str) -> Any:
        if strategy not in self._solvers:
            options = {
                "ipopt": _OPTIONS | STRATEGIES[strategy],
                "iteration_callback": self._stop,
                **dict.fromkeys(("print_time", "show_eval_warnings", "calc_lam_p", "inputs_check"), False),
                "no_nlp_grad": True,
                **self._derivatives,
            }
            # Scalar code takes longer to build and runs faster, which pays over many small solves.
            if strategy == "warm" and self._derivatives and self._program["x"].shape[0] < _MAX_EXPANDED:
                options |= {"expand": True} | {
                    key: function.expand() for key, function in self._derivatives.items()
                }
            with deferred_interrupt(self._stop):
                self._solvers[strategy] = solver = casadi.nlpsol("opf", "ipopt", self._program, options)
            self._derivatives = {key: solver.get_function(name) for key, name in _DERIVATIVES.items()}
        return self._solvers[strategy]


class _Stop(casadi.Callback):
    """Asked at each iteration whether to end."""

    def __init__(self) -> None:
        super().__init__()
        self.wanted = False
        self.construct("stop", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, _: int) -> Any:
        return casadi.Sparsity(0, 0)

    def eval(self, _: Any) -> list[int]:
        return [int(self.wanted)]


class _CasadiBlas(threadpoolctl.OpenBLASController):
    internal_api = "casadi_openblas"
    filename_prefixes = ("libcasadi-tp-openblas",)


@cache
def _casadi_blas() -> Any:
    """CasADi brings a BLAS of its own, whose sums would depend on the number of threads."""
    threadpoolctl.register(_CasadiBlas)
    return threadpoolctl.ThreadpoolController().select(internal_api=_CasadiBlas.internal_api)
