"""A method's parameters: their ranges as types, and the check of what a user gave."""

import inspect
from collections.abc import Mapping
from typing import Annotated, Any, get_type_hints

import numpy as np
from pydantic import Field, PydanticUserError, TypeAdapter, ValidationError

from eedopf.errors import InputError, raise_faults, suggest

Count = Annotated[int, Field(ge=1)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Share = Annotated[float, Field(gt=0, le=1)]
Weight = Annotated[float, Field(ge=0, le=100)]
Population = Annotated[int, Field(ge=2)]
PopulationOfFour = Annotated[int, Field(ge=4)]

_BUILT_FROM = 4  # lower, upper, rng, evaluations


def resolve_parameters(method: type, name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every parameter of the method: the given value, checked against its annotation, or the default."""
    arguments = list(inspect.signature(method).parameters.values())
    named = [arg for arg in arguments if arg.kind not in (arg.VAR_POSITIONAL, arg.VAR_KEYWORD)]
    positional = [arg for arg in named if arg.kind != arg.KEYWORD_ONLY]
    if len(positional) < _BUILT_FROM and not any(arg.kind == arg.VAR_POSITIONAL for arg in arguments):
        raise InputError(
            f"Optimizer '{name}': its __init__ must begin with (lower, upper, rng, evaluations)."
        )
    known = {arg.name: arg for arg in named if arg not in positional[:_BUILT_FROM]}
    passes_on = any(arg.kind == arg.VAR_KEYWORD for arg in arguments)
    hints = _hints(method)
    values = {key: _default(method, arg) for key, arg in known.items()}
    faults = []
    for key, value in given.items():
        if key not in known and not (passes_on and key == "population"):
            faults.append(f"it has no parameter '{key}'. {suggest(key, known)}")
            continue
        values[key] = value = value.item() if isinstance(value, np.generic) else value
        try:
            values[key] = checked(value, hints.get(key, Population if key == "population" else Any))
        except InputError as error:
            faults.append(f"{key} {error}")
    faults += [f"it needs a value for '{key}'." for key in known if values[key] is inspect.Parameter.empty]
    raise_faults(f"Optimizer '{name}'", faults)
    return values


def checked(value: Any, annotation: Any) -> Any:
    """The value as the annotated type. The error's text continues a sentence that begins with its name."""
    try:
        adapter: TypeAdapter[Any] = TypeAdapter(annotation)
    except PydanticUserError:  # a type of the user's own
        return value
    # A sweep's grid gives 50.0 for 50.
    readings = [value, int(value)] if isinstance(value, float) and value.is_integer() else [value]
    for reading in readings:
        try:
            return adapter.validate_python(reading, strict=True)
        except ValidationError as error:
            rule = error.errors()[0]["msg"].removeprefix("Input ")
    if rule == "should be less than or equal to 1" and 1 < value <= 100:
        rule += f": for {value:g}%, give {value / 100:g}"
    raise InputError(f"is {value!r:.60}, and {rule}.")


def _default(method: type, parameter: inspect.Parameter) -> Any:
    """A subclass that has no __init__ of its own may still set a default, as in `population = 30`."""
    for base in method.__mro__:
        if "__init__" in vars(base):
            break
        if parameter.name in vars(base):
            return vars(base)[parameter.name]
    return parameter.default


def _hints(method: type) -> dict[str, Any]:
    try:
        return get_type_hints(method.__init__, include_extras=True)  # type: ignore[misc]
    except (NameError, TypeError):  # annotations that only a type checker can resolve
        return {}
