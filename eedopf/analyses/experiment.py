"""What a comparison, a sweep and a front have in common."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from eedopf.analyses.findings import Findings
from eedopf.analyses.jobs import Job, Record, Runner, open_result
from eedopf.errors import InputError
from eedopf.io.folders import updated_folder
from eedopf.model.study import Study
from eedopf.pipeline.notices import reader_notices
from eedopf.pipeline.result import Result
from eedopf.report.page.content import Section


class Experiment(Findings):
    """`resumed` counts the runs that were read from the folder and not made again.

    `notices` says what the study held, assumed or left out.
    """

    def __init__(self, study: Study, runs: list[tuple[Job, Record]], runner: Runner) -> None:
        self.study, self.title, self.resumed = study, study.title, runner.resumed
        self._runs, self._runner = runs, runner
        self.notices = [*(row.text for row in reader_notices(study.network)), *runner.notices]

    def result(self, row: int) -> Result:
        """The full, confirmed result of one run, by its row in `trials` or `points`."""
        if not -len(self._runs) <= row < len(self._runs):
            raise InputError(f"There is no row {row}. The rows are 0 to {len(self._runs) - 1}.")
        return open_result(*self._runs[row])

    def _notices(self) -> Section:
        """The terminal has these as warnings, which whoever is sent the page never sees."""
        return Section("notices", "Notices", faults=self.notices)

    def _scope(self) -> list[tuple[str, str]]:
        """For a page's totals: what each run covers, beyond one state of the system."""
        if (profile := self.study.profile) is not None:
            return [("Periods", f"{len(profile):,}; totals are sums over their {profile.hours.sum():g} h")]
        if outages := self.study.settings.security.outages:
            which = (
                "every branch that does not split the network"
                if outages == "all"
                else f"the {len(outages):,} listed"
            )
            return [("Outages", f"{which}; a feasible run keeps its limits after each")]
        return []

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {"notices": self.notices}

    def _conclude(self, figures: bool) -> Self:
        """Puts the tables beside the saved runs, if the experiment has a folder."""
        if self._runner.folder is not None:
            with updated_folder(Path(self._runner.folder)) as stage:
                self._write(stage, figures)
        return self


@contextmanager
def each_warning_once() -> Iterator[None]:
    """An experiment builds its problem many times over, and each time meets the same doubts."""
    show, shown = warnings.showwarning, set[str]()

    def show_if_new(message: Warning | str, *details: Any, **more: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            show(message, *details, **more)

    warnings.showwarning = show_if_new
    try:
        yield
    finally:
        warnings.showwarning = show
