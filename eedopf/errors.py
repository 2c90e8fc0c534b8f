"""The package's exceptions and warnings, and helpers that word them."""

import difflib
import warnings
from collections.abc import Iterable, Sequence

_MAX_FAULTS_SHOWN = 40


class EedopfError(Exception):
    """Root of every error that eedopf raises on purpose."""


class InputError(EedopfError, ValueError):
    """Input that cannot be used. The message names the place and the cure."""


class DisagreementError(EedopfError):
    """The search and the independent check differ, so neither can be trusted."""

    def __str__(self) -> str:
        return (
            f"The search and the independent check disagree: {super().__str__()}. This is a fault in eedopf, "
            "so there is no result. Please report it with the study."
        )


class EedopfWarning(UserWarning):
    """Input that was used, but that its author should look at."""


class NoticeWarning(EedopfWarning):
    """One that a result repeats among its notices."""


def warn(message: str, category: type[EedopfWarning] = EedopfWarning) -> None:
    warnings.warn(message, category, stacklevel=3)


def suggest(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(word).lower()[:100], names, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(names[:_MAX_FAULTS_SHOWN])}." if names else "There are none."


def raise_faults(source: object, faults: Sequence[str]) -> None:
    """Report all of one source's faults together, if it has any."""
    if len(faults) == 1:
        raise InputError(f"{source}: {faults[0]}")
    if faults:
        lines = [f"  - {fault}" for fault in faults[:_MAX_FAULTS_SHOWN]]
        if len(faults) > _MAX_FAULTS_SHOWN:
            lines.append(f"  ... and {len(faults) - _MAX_FAULTS_SHOWN} more")
        raise InputError("\n".join([f"{source} has {len(faults)} errors:", *lines]))
