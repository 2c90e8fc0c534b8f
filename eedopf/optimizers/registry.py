"""The search methods by name. Light enough for `eedopf list`: a method is imported when it is chosen."""

import inspect
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING

from eedopf.errors import InputError, suggest

if TYPE_CHECKING:
    from eedopf.optimizers.base import Optimizer

ENTRY_POINT_GROUP = "eedopf.optimizers"

_BUILT_IN = {
    "pso": ("pso:Pso", "Particle swarm without inertia (Pitono)"),
    "ipso": ("pso:Ipso", "Particle swarm with falling inertia (Chen, Humena)"),
    "mipso": ("pso:Mipso", "Particle swarm with constriction and falling inertia (Humena)"),
    "dpso": ("pso:Dpso", "Deterministic particle swarm, without random factors"),
    "abc": ("bees:Abc", "Artificial bee colony (Afandi)"),
    "hsabc": ("bees:Hsabc", "Harvest season artificial bee colony (Afandi)"),
    "lshade": ("lshade:Lshade", "Adaptive differential evolution with a shrinking population (Tanabe)"),
    "ga": ("pymoo_adapter:Ga", "Real-coded genetic algorithm (pymoo)"),
    "de": ("pymoo_adapter:De", "Differential evolution (pymoo)"),
    "cmaes": ("pymoo_adapter:Cmaes", "Covariance matrix adaptation evolution strategy (pymoo)"),
}
# The solver runs these itself. A plug-in cannot take their names, and a typo may mean one of them.
_NOT_SEARCHES = ("auto", "lagrange", "ipopt")


def optimizer_names() -> dict[str, str]:
    """Each method's one-line description, installed plug-ins included."""
    names = {name: description for name, (_, description) in _BUILT_IN.items()}
    return names | {name: f"Plug-in ({entry.value})" for name, entry in _plug_ins().items()}


def find_optimizer(optimizer: str | type) -> "type[Optimizer]":
    """The class that a name stands for. A class is checked and returned."""
    if not isinstance(optimizer, str):
        return _checked(optimizer)
    if optimizer in _BUILT_IN:
        return EntryPoint(optimizer, f"eedopf.optimizers.{_BUILT_IN[optimizer][0]}", ENTRY_POINT_GROUP).load()
    if optimizer in _NOT_SEARCHES:
        raise InputError(f"'{optimizer}' is no ask/tell search. {suggest('', optimizer_names())}")
    entry = _plug_ins().get(optimizer)
    if entry is None:
        known = [*_NOT_SEARCHES, *optimizer_names()]
        raise InputError(f"There is no optimizer {optimizer!r:.60}. {suggest(optimizer, known)}")
    try:
        loaded = entry.load()
    except Exception as error:  # whatever another package's import raises
        raise InputError(
            f"Optimizer '{optimizer}': {entry.value} failed to load ({error}). Mend or reinstall its package."
        ) from error
    return _checked(loaded)


def _plug_ins() -> dict[str, EntryPoint]:
    entries = sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda entry: entry.name)
    return {entry.name: entry for entry in entries if entry.name not in (*_BUILT_IN, *_NOT_SEARCHES)}


def _checked(method: object) -> "type[Optimizer]":
    if not isinstance(method, type):
        raise InputError(
            f"An optimizer is a name or a class, not a value of type {type(method).__name__}. "
            "Give the class itself: each search builds its own."
        )
    can_search = all(callable(getattr(method, name, None)) for name in ("ask", "tell"))
    if inspect.isabstract(method) or not can_search:
        raise InputError(
            f"Optimizer '{method.__name__}' is incomplete. Subclass eedopf.Optimizer, and write ask() and "
            "tell(x, objective, violation)."
        )
    return method
