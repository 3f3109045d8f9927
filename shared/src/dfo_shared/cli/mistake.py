"""The error that the command answers with one line."""

import re

_FLAGS = {
    r"(?:the )?option '?as_published'?": "--paper",
    r"\bn_constraints(?= )": "--constraints",
    r"^(max_evals|max_time|seed|target|workers)(?= is )": r"--\1",
    r"^option '(\w+)'": r"--\1",
    r"the option (\w+)(?= =)": r"--\1",
    r"its evaluations as `known`": "this one as --known",
    r", a numpy\.random\.Generator, or None": "",
}


class Mistake(Exception):
    """Something wrong in the command line, or in a file that it names. The exit code is 2."""


def in_flags(message: str) -> str:
    """One of the library's messages, with the flags in place of its arguments' names."""
    for name, flag in _FLAGS.items():
        while found := re.search(name, message):
            typed = found.expand(flag).replace("_", "-")
            message = message[: found.start()] + typed + message[found.end() :]
    return message
