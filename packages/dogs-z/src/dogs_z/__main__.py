"""The `dogs-z` command."""

from dfo_shared.cli import run_command
from dogs_z.search import METHOD


def main() -> int:
    return run_command(METHOD)


if __name__ == "__main__":
    raise SystemExit(main())
