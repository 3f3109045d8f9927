"""The error that the command answers with one line."""


class Mistake(Exception):
    """Something wrong in the command line, or in a file that it names. The exit code is 2."""
