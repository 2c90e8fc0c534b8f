"""Economic and emission dispatch on full AC networks.

The names in `__all__` are the public interface. Each is imported on first use, so that a command
pays only for the libraries that it needs.
"""

import importlib
import typing

from eedopf.errors import EedopfError as EedopfError
from eedopf.errors import EedopfWarning as EedopfWarning
from eedopf.errors import InputError as InputError
from eedopf.version import __version__ as __version__

if typing.TYPE_CHECKING:
    from eedopf.analyses.check.api import check as check
    from eedopf.analyses.check.claim import check_claim as check_claim
    from eedopf.analyses.compare.api import compare as compare
    from eedopf.analyses.losses.api import compare_losses as compare_losses
    from eedopf.analyses.outages.api import screen_outages as screen_outages
    from eedopf.analyses.papers.api import reproduce as reproduce
    from eedopf.analyses.pareto.api import pareto as pareto
    from eedopf.analyses.sweep.api import sweep as sweep
    from eedopf.analyses.voltages.api import voltage_profile as voltage_profile
    from eedopf.io.matpower.export import write_matpower as write_matpower
    from eedopf.io.networks import load_network as load_network
    from eedopf.io.results import load_result as load_result
    from eedopf.io.study_files import load_study as load_study
    from eedopf.io.tables.units import load_units as load_units
    from eedopf.model.study import Study as Study
    from eedopf.optimizers.base import Optimizer as Optimizer
    from eedopf.pipeline.result import Result as Result
    from eedopf.pipeline.solve import solve as solve
    from eedopf.powerflow.flow import PowerFlow as PowerFlow
    from eedopf.problem.problem import Problem as Problem
    from eedopf.report.page.figures import result_figures as result_figures
    from eedopf.report.result_folder import save_result as save_result

_HOMES = {
    "Optimizer": "optimizers.base",
    "PowerFlow": "powerflow.flow",
    "Problem": "problem.problem",
    "Result": "pipeline.result",
    "Study": "model.study",
    "check": "analyses.check.api",
    "check_claim": "analyses.check.claim",
    "compare": "analyses.compare.api",
    "compare_losses": "analyses.losses.api",
    "load_network": "io.networks",
    "load_result": "io.results",
    "load_study": "io.study_files",
    "load_units": "io.tables.units",
    "pareto": "analyses.pareto.api",
    "reproduce": "analyses.papers.api",
    "result_figures": "report.page.figures",
    "save_result": "report.result_folder",
    "screen_outages": "analyses.outages.api",
    "solve": "pipeline.solve",
    "sweep": "analyses.sweep.api",
    "voltage_profile": "analyses.voltages.api",
    "write_matpower": "io.matpower.export",
}

__all__ = ["EedopfError", "EedopfWarning", "InputError", "__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> typing.Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'eedopf' has no attribute '{name}'")
    return getattr(importlib.import_module(f"eedopf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
