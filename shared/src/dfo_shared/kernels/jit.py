"""How every kernel is compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, overload

import numba

F = TypeVar("F", bound=Callable[..., Any])


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(*, fast: bool = False, inline: bool = False) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, *, fast: bool = False, inline: bool = False) -> Any:
    """Compile at first use, cache on disk and release the GIL.

    `fast` lets sums be reordered and fused, which vectorises them. Full fastmath is never used: it
    deletes NaN checks and breaks exact predicates.
    """
    if function is None:
        return partial(kernel, fast=fast, inline=inline)
    jit = partial(
        numba.njit,
        nogil=True,
        error_model="numpy",
        fastmath={"reassoc", "contract"} if fast else False,
        inline="always" if inline else "never",
    )
    try:
        return jit(cache=True)(function)
    except RuntimeError:  # Numba found no folder that it may write to.
        return jit(cache=False)(function)
