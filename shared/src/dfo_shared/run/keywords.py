"""The keywords of `read_setup`, for the functions that pass them on."""

import difflib
import inspect
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from dfo_shared.problem.errors import ArgumentTypeError, Name
from dfo_shared.run.setup import read_setup

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

SETUP_KEYWORDS = {
    name: parameter
    for name, parameter in inspect.signature(read_setup).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}


def with_setup_keywords(function: FunctionT) -> FunctionT:
    """Show them in the signature of a function that takes them as `**arguments`."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    vars(function)["__signature__"] = signature.replace(parameters=[*own, *SETUP_KEYWORDS.values()])
    return function


def check_keywords(names: Iterable[str], caller: str) -> None:
    for name in names:
        if name not in SETUP_KEYWORDS:
            nearest = difflib.get_close_matches(name, SETUP_KEYWORDS, n=1)
            hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
            raise ArgumentTypeError(f"{caller} takes no argument ", Name(name, repr(name)), hint)
