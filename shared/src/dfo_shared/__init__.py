"""What the five methods share. Whatever the manual does not list is internal."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["History", "JournalError", "Result", "Status", "load"]

if TYPE_CHECKING:
    from dfo_shared.run.journal import load
    from dfo_shared.run.journal_format import JournalError
    from dfo_shared.run.result import History, Result, Status
else:
    # Imported at first use: a worker process needs neither SciPy nor Numba, and starts in a
    # fraction of the time without them.
    _HOMES = {"load": "journal", "JournalError": "journal_format"}

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"dfo_shared.run.{_HOMES.get(name, 'result')}"), name)

    def __dir__():
        return sorted({*globals(), *__all__})
