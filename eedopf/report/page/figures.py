"""A result's figures."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from eedopf.model.arrays import column
from eedopf.pipeline.result import Result
from eedopf.report.page.convergence_figure import convergence_figure, has_convergence
from eedopf.report.page.outage_figure import outage_figure
from eedopf.report.page.schedule_figures import schedule_figure_makers
from eedopf.report.page.unit_figures import amounts, amounts_figure, area_figure, dispatch_figure
from eedopf.report.periods import is_schedule


def result_figures(result: Result) -> dict[str, Figure]:
    """The figures of the report, by name. One that the result has no data for is left out."""
    return {name: draw() for name, draw in figure_makers(result).items()}


def figure_makers(result: Result) -> dict[str, Callable[[], Figure]]:
    """Each draws one figure, so that a caller can survive the failure of any."""
    makers: dict[str, Callable[[], Figure]] = (
        schedule_figure_makers(result)
        if is_schedule(result)
        else {"dispatch": partial(dispatch_figure, result)}
    )
    if len(result.outages):
        makers["outages"] = partial(outage_figure, result)
    if result.converged and amounts(result):
        makers["cost_and_emission"] = partial(amounts_figure, result)
    if has_convergence(result):
        makers["convergence"] = partial(convergence_figure, result)
    if is_schedule(result):
        return makers
    if result.buses["vm_pu"].notna().any():
        # A study without a network is quick, and must not wait for networkx and scipy.sparse.
        from eedopf.report.page.diagram import diagram_figure
        from eedopf.report.page.loading_figure import loading_figure
        from eedopf.report.page.profile_figure import profile_figure

        makers["voltage_profile"] = partial(profile_figure, {result.study.title: result.buses})
        makers["diagram"] = partial(diagram_figure, result._net, result.buses, result.branches)
        if (abs(column(result.branches, "p_from_mw")) >= 0).any():
            makers["loadings"] = partial(loading_figure, result._net, result.branches)
    if len(result.areas):
        makers["areas"] = partial(area_figure, result)
    return makers
