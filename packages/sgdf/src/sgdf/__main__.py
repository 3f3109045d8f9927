"""The `sgdf` command."""

from dfo_shared.cli import run_command
from sgdf.search import METHOD


def main() -> int:
    return run_command(METHOD)


if __name__ == "__main__":
    raise SystemExit(main())
