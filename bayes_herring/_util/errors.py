"""The one error and the one warning that users are meant to see."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel, ValidationError


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the remedy.

    It is a ValueError. The command line prints the message alone, and exits with status 2.
    """

    __module__ = "bayes_herring"  # the name that tracebacks show


class AssessmentWarning(UserWarning):
    """Something that can be used, but that a scientist should look at.

    It is a UserWarning, so the `warnings` module can silence it or make it an error.
    """

    __module__ = "bayes_herring"


def suggest(name: object, choices: Iterable[object]) -> str:
    """Return the remedy for a name that is not among `choices`."""
    names = sorted(map(str, choices))
    folded = {each.casefold(): each for each in names}
    if close := get_close_matches(str(name).casefold(), folded, n=1):
        return f"Did you mean '{folded[close[0]]}'?"
    return f"Use one of: {', '.join(names)}." if names else "Remove it."


def parse[M: BaseModel](kind: type[M], values: Mapping[str, Any], source: object) -> M:
    """Validate settings read from `source`, and report the first fault as an InputError."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        # A misspelt key also leaves the right one missing: name the cause.
        fault = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        place = ".".join(map(str, fault["loc"]))
        if fault["type"] == "extra_forbidden":
            known = suggest(fault["loc"][0], kind.model_fields) if len(fault["loc"]) == 1 else ""
            problem = f"there is no such setting. {known or 'Correct its spelling or remove it.'}"
        elif fault["type"] == "missing":
            problem = "this setting is missing. Add it."
        elif fault["type"] == "tuple_type":
            problem = f"{fault['input']!r} is not a list. Write it in brackets, as [1990, 2024]."
        elif fault["type"] == "value_error":
            problem = str(fault["ctx"]["error"])
        else:
            problem = f"{fault['msg']}, not {fault['input']!r}. Correct it."
        raise InputError(f"{source}{', ' if place else ''}{place}: {problem}") from None
