"""What the five methods share. Whatever the manual does not list is internal."""

from dfo_shared.run.result import History, Result, Status

__all__ = ["History", "Result", "Status"]
