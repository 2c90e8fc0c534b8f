"""Economic and emission dispatch on full AC networks.

The names in `__all__` are the public interface. Each is imported on first use, so that a command
pays only for the libraries that it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eedopf.errors import EedopfError, EedopfWarning, InputError
from eedopf.version import __version__

if TYPE_CHECKING:
    from eedopf.io.matpower.export import write_matpower
    from eedopf.io.networks import load_network
    from eedopf.io.results import load_result
    from eedopf.io.study_files import load_study
    from eedopf.io.tables.units import load_units
    from eedopf.model.study import Study
    from eedopf.optimizers.base import Optimizer
    from eedopf.powerflow.flow import PowerFlow
    from eedopf.problem.problem import Problem
    from eedopf.report.result_folder import save_result
    from eedopf.solver.result import Result
    from eedopf.solver.solve import solve

_HOMES = {
    "Optimizer": "optimizers.base",
    "PowerFlow": "powerflow.flow",
    "Problem": "problem.problem",
    "Result": "solver.result",
    "Study": "model.study",
    "load_network": "io.networks",
    "load_result": "io.results",
    "load_study": "io.study_files",
    "load_units": "io.tables.units",
    "save_result": "report.result_folder",
    "solve": "solver.solve",
    "write_matpower": "io.matpower.export",
}

__all__ = [
    "EedopfError",
    "EedopfWarning",
    "InputError",
    "Optimizer",
    "PowerFlow",
    "Problem",
    "Result",
    "Study",
    "__version__",
    "load_network",
    "load_result",
    "load_study",
    "load_units",
    "save_result",
    "solve",
    "write_matpower",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'eedopf' has no attribute '{name}'")
    return getattr(import_module(f"eedopf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
