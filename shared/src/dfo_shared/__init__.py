"""What the five methods share. Names outside `__all__` are internal unless the manual lists them."""

from dfo_shared.run.result import History, Result, Status

__all__ = ["History", "Result", "Status"]
