"""The command that every package installs."""

from dfo_shared.cli.command import run_command

__all__ = ["run_command"]
