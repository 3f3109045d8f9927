"""What the five methods share. Whatever the manual does not list is internal."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["History", "JournalError", "Result", "Status", "load"]

if TYPE_CHECKING:
    from dfo_shared.journal.file import load
    from dfo_shared.journal.format import JournalError
    from dfo_shared.problem.result import History, Result, Status
else:
    # Imported at first use: a worker process needs neither SciPy nor Numba, and starts in a
    # fraction of the time without them.
    _HOMES = {"load": "journal.file", "JournalError": "journal.format"}

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"dfo_shared.{_HOMES.get(name, 'problem.result')}"), name)

    def __dir__():
        return sorted({*globals(), *__all__})
