"""The command line and its help."""

import argparse
import difflib
import re
import shutil
from collections.abc import Sequence
from typing import Any, NoReturn

from dfo_shared.cli.flags import add_option_flags, limit, real, whole
from dfo_shared.cli.mistake import Mistake
from dfo_shared.cli.variables import NAME
from dfo_shared.method import Method
from dfo_shared.problems import PROBLEMS

_USAGE = """\
%(prog)s FILE.py:FUNCTION --var NAME=LOWER:UPPER ... [options]
       %(prog)s --var NAME=LOWER:UPPER ... [options] -- PROGRAM [ARGUMENT ...]
       %(prog)s --problem NAME [options]"""

_EXAMPLES = """\
examples:
  %(prog)s --problem lynx-hare
  %(prog)s model.py:loss --var k=0:5 --var c=1e-3:10:log --max-evals 80
  %(prog)s --var a=-5:5 --var b=-5:5 --workers 4 --timeout 600 -- ./simulate {a} {b}
  %(prog)s --var r=1e2:1e5:log --journal run.jsonl --template filter.cir -- ngspice -b filter.cir

exit codes:
  0 a feasible point was found, 1 none was or an error ended the run,
  2 a mistake in the command, 130 Ctrl-C, 143 SIGTERM"""

_PROGRAM_ONLY = ("template", "file", "match", "result_file", "timeout", "work_dir", "give_up")
_SELDOM_A_PROGRAMS = ("--journal", "--known", "--max-evals", "--workers", "--dask", "--result-file")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise Mistake(message)


def read_arguments(method: Method[Any], argv: Sequence[str]) -> argparse.Namespace:
    """The flags, with whatever follows `--` as `command`."""
    words = list(argv)
    split = words.index("--") if "--" in words else len(words)
    parser = _parser(method)
    given, unknown = parser.parse_known_args(words[:split])
    given.command = words[split + 1 :]
    flags = [flag for flag in parser._option_string_actions if flag.startswith("--")]
    if re.match(rf"{NAME}=", given.function or "") and ".py:" not in given.function:
        unknown.insert(0, given.function)
    if unknown:
        raise Mistake(_unexpected(unknown, flags, given.function))
    _check_together(given)
    ours = (word for word in given.command if word.partition("=")[0] in _SELDOM_A_PROGRAMS)
    given.stray_flag = next(ours, None)
    return given


def _unexpected(words: Sequence[str], flags: Sequence[str], function: str | None) -> str:
    word = next((word for word in words if word.startswith("--")), words[0])
    is_program = function is not None and shutil.which(function) is not None
    if re.match(rf"{NAME}=", word) and not is_program:
        return f"{word!r} is unexpected: give --var, or --x0, once for each variable"
    if is_program or not word.startswith("-"):
        return f"{word!r} is unexpected: a program and its arguments go after --"
    names = [flag.lstrip("-") for flag in flags]
    nearest = difflib.get_close_matches(word.partition("=")[0].lstrip("-"), names, 1, 0.65)
    hint = f"did you mean --{nearest[0]}?" if nearest else "--help lists them"
    return f"unknown flag {word}; {hint}"


def _check_together(given: argparse.Namespace) -> None:
    if sum(map(bool, (given.function, given.command, given.problem))) != 1:
        raise Mistake(
            "give one thing to minimise: FILE.py:FUNCTION, a program after --, or --problem NAME "
            "(--help has examples)"
        )
    for name in ("journal", "csv", "plot", "result_file", "work_dir"):
        if getattr(given, name) == "":  # As from a shell variable that is not set.
            raise Mistake(f"--{name.replace('_', '-')} is empty: give it a path")
    for name in _PROGRAM_ONLY:
        if getattr(given, name) not in (None, []) and not given.command:
            raise Mistake(f"--{name.replace('_', '-')} is only for a program, given after --")
    if given.catch and not given.function:
        raise Mistake("--catch is only for a Python function")
    if given.problem and (given.var or given.constraints):
        raise Mistake("--problem has its own variables, and no constraints")
    if given.dask is not None and given.workers is not None:
        raise Mistake("--dask takes the cluster's workers: leave out --workers")
    for name in ("timeout", "give_up"):
        if (value := getattr(given, name)) is not None and not 0 < value < 1e9:
            flag = name.replace("_", "-")
            raise Mistake(f"--{flag} is {value:g}: it must be above 0 and below 1e9")


def _parser(method: Method[Any]) -> argparse.ArgumentParser:
    parser = _Parser(
        prog=method.name,
        usage=_USAGE,
        description="Minimise an expensive Python function or program, without its gradient.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    # Before Python 3.14, argparse takes -1e-3 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d|-inf")
    for title, flags in _flags(method.local).items():
        group = parser.add_argument_group(title)
        for flag, metavar, words, settings in flags:
            named: dict[str, Any] = {"metavar": metavar} if metavar else {"action": "store_true"}
            group.add_argument(flag, help=words, **named, **settings)
    add_option_flags(parser, method.options)
    return parser


def _flags(local: bool) -> dict[str, list[tuple[str, str, str, dict[str, Any]]]]:
    many: dict[str, Any] = {"action": "append", "default": []}
    count, number = {"type": whole}, {"type": real}
    constraints = "the value is followed by M constraints, feasible at or below 0"
    return {
        "the problem": [
            (
                "function",
                "FILE.py:FUNCTION",
                "takes an array, or each --var by name",
                {"nargs": "?"},
            ),
            ("--problem", "NAME", f"built in: {', '.join(PROBLEMS)}", {"choices": list(PROBLEMS)}),
            ("--var", "NAME=LOWER:UPPER", "add :log for a log scale; NAME=VALUE fixes it", many),
            ("--x0", "NAME=VALUE", "the first point; a variable left out is at its centre", many),
            (
                "--constraints",
                "M",
                constraints if local else argparse.SUPPRESS,
                count | {"default": 0},
            ),
            ("--catch", "EXCEPTION", "count this exception as a failed evaluation", many),
        ],
        "a program": [
            ("--template", "FILE", "an input file in which each {NAME} becomes its value", many),
            ("--file", "PATH", "link this file or folder into each evaluation's folder", many),
            ("--match", "REGEX", "read what this captures, not the last line of numbers", many),
            ("--result-file", "FILE", "read this file, not standard output", {}),
            ("--timeout", "SECONDS", "end an evaluation after this long, as failed", number),
            ("--work-dir", "FOLDER", "for the evaluations' folders (default: %(prog)s-work)", {}),
            ("--give-up", "N", "stop if the first N points all fail (default: 10)", count),
        ],
        "the run": [
            (
                "--max-evals",
                "N",
                "the budget, or inf (default: 100 for each variable, plus 100; with --paper: inf)",
                {"type": limit},
            ),
            ("--max-time", "SECONDS", "start no evaluation after this long", number),
            ("--target", "VALUE", "stop at the first value at or below this", number),
            (
                "--seed",
                "N",
                "the same seed gives the same points (default: 0)",
                count | {"default": 0},
            ),
            ("--workers", "N", "evaluate N points at a time; -1 for one on each core", count),
            ("--dask", "ADDRESS", "evaluate on this Dask scheduler's cluster", {}),
            ("--journal", "FILE", "keep each evaluation here; the same command resumes", {}),
            ("--known", "JOURNAL", "start from the evaluations of another run", many),
        ],
        "output": [
            ("--json", "", "print the result as JSON", {}),
            ("--csv", "FILE", "write every evaluation", {}),
            ("--plot", "FILE", "draw the run, as PNG, SVG or PDF", {}),
            ("--quiet", "", "show no progress bar and no notes", {}),
        ],
    }
