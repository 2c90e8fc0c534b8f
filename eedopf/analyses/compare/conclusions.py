"""What a comparison or a ranking shows, in sentences."""

import pandas as pd

from eedopf.analyses.compare.statistics import SIGNIFICANCE, fewest_studies, fewest_trials, optimizer_ranks
from eedopf.model.notices import listed
from eedopf.report.numbers import counted, p_phrase, percent_text
from eedopf.report.wording import MAX_LISTED, number


def comparison_conclusion(
    trials: pd.DataFrame, summary: pd.DataFrame, tests: pd.DataFrame, unit: str
) -> list[str]:
    if not trials["feasible"].any():
        if (trials["error"] != "").all():
            return ["Every trial failed.", f"The first error: {trials['error'].iloc[0]}"]
        return [
            "No trial found a feasible point.",
            "Raise the evaluations, or run the study for its remedies.",
        ]
    leaders = _leaders(optimizer_ranks(trials))
    row = summary.set_index("optimizer").loc[leaders[0]].to_dict()
    median = f"{number(row['median'])} {unit}".rstrip()
    if pd.notna(gap := row["gap_percent"]):
        median += f", {percent_text(abs(gap))} {'below' if gap < 0 else 'above'} the best known"
    if len(summary) == 1:
        sentences = [f"{leaders[0]} reaches a median of {median}."]
    else:
        verb = "ranks first" if len(leaders) == 1 else "tie for first"
        sentences = [f"{_names(leaders)} {verb}, with a median of {median}."]
        sentences += _significance(leaders[0], tests, "Mann-Whitney tests")
        undecided = len(leaders) < len(summary) and not tests["better"].any()
        if undecided and row["trials"] < (needed := fewest_trials(len(summary))):
            sentences.append(
                f"To show a difference among {len(summary)} optimizers, run {needed} trials or more."
            )
    return sentences + _reliability(trials)


def ranking_conclusion(
    ranks: pd.DataFrame, tests: pd.DataFrame, p_value: float | None, trials: pd.DataFrame
) -> list[str]:
    studies = trials["study"].nunique()
    if not trials["feasible"].any():
        return ["No trial found a feasible point.", "Each study's own report says more."]
    if p_value is None:
        return [f"{ranks['optimizer'].iloc[0]} has no rival to be ranked against.", *_reliability(trials)]
    leaders = _leaders(ranks.set_index("optimizer")["mean_rank"])
    verb = "ranks first" if len(leaders) == 1 else "tie for first"
    shows = "shows that the optimizers differ" if p_value < SIGNIFICANCE else "shows no difference"
    sentences = [
        f"{_names(leaders)} {verb} over {counted(studies, 'study', 'studies')}, with a mean rank of "
        f"{ranks['mean_rank'].min():.2f} among {len(ranks)} optimizers.",
        f"{'The Friedman' if len(ranks) > 2 else 'The sign'} test {shows} ({p_phrase(p_value)}).",
    ]
    if studies < (needed := fewest_studies(len(ranks))):
        sentences.append(
            f"With {len(ranks)} optimizers, ranks need {needed} studies or more to tell any two apart. "
            "Until then, use the tests within each study."
        )
    elif p_value < SIGNIFICANCE:
        sentences += _significance(leaders[0], tests, "post-hoc tests")
    return sentences + _reliability(trials)


def _names(names: list[str]) -> str:
    return listed(names, MAX_LISTED)


def _leaders(ranks: pd.Series) -> list[str]:
    return list(ranks.index[ranks == ranks.min()])


def _significance(leader: str, tests: pd.DataFrame, method: str) -> list[str]:
    pairs = tests[(tests["first"] == leader) | (tests["second"] == leader)]
    rivals = pairs["second"].where(pairs["first"] == leader, pairs["first"])
    how = f"{method} at {SIGNIFICANCE:.0%}, with Holm's correction"
    beaten, level = (list(rivals[pairs["better"] == name]) for name in (leader, ""))
    if not beaten:
        return [f"{leader} is not significantly better than any other ({how})."]
    sentence = f"{leader} is significantly better than {_names(beaten)} ({how})."
    return [sentence + f" No difference from {_names(level)} is shown." * bool(level)]


def _reliability(trials: pd.DataFrame) -> list[str]:
    sentences = []
    failed = trials["error"] != ""
    for lost, what in ((~trials["feasible"] & ~failed, "found no feasible point"), (failed, "failed")):
        counts = lost.groupby(trials["optimizer"], sort=False).agg(["sum", "size"])
        if shares := [f"{name} ({count} of {size})" for name, count, size in counts.itertuples() if count]:
            sentences.append(f"Trials that {what}, and rank last: {_names(shares)}.")
    return sentences
