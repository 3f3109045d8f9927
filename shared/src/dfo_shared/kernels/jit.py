"""How every kernel is compiled."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar, overload

import numba
from numba.core.registry import CPUDispatcher

from dfo_shared.kernels.cache import KernelCache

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
    compiled = numba.njit(
        function,
        nogil=True,
        error_model="numpy",
        fastmath={"reassoc", "contract"} if fast else False,
        inline="always" if inline else "never",
    )
    if isinstance(compiled, CPUDispatcher):  # NUMBA_DISABLE_JIT leaves the function as it is.
        compiled.__class__ = _Kernel
        with suppress(RuntimeError, OSError):  # Numba found no folder that it may write to.
            compiled._cache = KernelCache(function)
    return compiled


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """A compiled function that Ctrl-C leaves as `KeyboardInterrupt`."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return super().__call__(*arguments, **keywords)
        except SystemError as error:
            # A signal's handler runs while Numba hands the arrays back, and Numba carries on.
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            if isinstance(cause, SystemError):
                raise
            raise cause from None

    def compile(self, signature: Any) -> Any:
        with _interruptible():
            return super().compile(signature)


@contextmanager
def _interruptible() -> Iterator[None]:
    """What a signal's handler raises leaves the block, even if a callback from LLVM drops it."""
    raised: list[BaseException] = []
    handlers: dict[int, Any] = {}

    def handle(number: int, frame: object) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    try:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    handlers[number] = handler
                    signal.signal(number, handle)
        yield
    finally:
        for caught, handler in handlers.items():
            if signal.getsignal(caught) is handle:
                signal.signal(caught, handler)
        if raised:
            raise raised[0] from None
