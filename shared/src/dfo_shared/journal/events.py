"""What happens in a run. The same events in the same order take a method to the same state."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from dfo_shared.arrays import Array
from dfo_shared.problem.goal import Estimated, Record


class Entry(NamedTuple):
    """An evaluation, with its place in the history and the batch that it was part of."""

    record: Record
    number: int
    batch: int | None
    """None for the user's own experiment, which nobody asked for."""
    asked: Array | None = None
    """The point that was asked for, if another was evaluated in its place."""
    retried: bool = False
    """It failed, and the point is to be tried again."""


class Ask(NamedTuple):
    """A point that was handed out."""

    x: Array
    number: int
    batch: int
    alone: bool
    """It was asked for by itself, and not as part of a batch that is waited for."""


class NoPoint(NamedTuple):
    """A point was wanted, and the method had none."""


class FreshStart(NamedTuple):
    """The method starts anew, with all earlier evaluations as its data."""

    retry_failed: bool = False
    """The earlier failures no longer count, and their points are evaluated first."""
    estimate: Estimated | None = None
    """The answer that a noisy run had reached."""


Event: TypeAlias = Entry | Ask | NoPoint | FreshStart


def standing_entries(events: Sequence[Event]) -> list[Entry]:
    """The evaluations that count, in the order of the history."""
    entries: list[Entry] = []
    for event in events:
        if isinstance(event, Entry):
            entries.append(event)
        elif isinstance(event, FreshStart) and event.retry_failed:
            entries = [entry for entry in entries if entry.record.outcome.error is None]
    return sorted(entries, key=lambda entry: entry.number)


def is_complete(events: Sequence[Event]) -> bool:
    """Whether every place in the history has its evaluation, as it has unless one was deleted."""
    numbers = {event.number for event in events if isinstance(event, Entry)}
    return len(numbers) > max(numbers, default=-1)


def points_to_retry(events: Sequence[Event]) -> list[Array]:
    """The failed points that a restart has struck out, and that have not been asked for since."""
    failed: dict[bytes, Array] = {}
    struck: dict[bytes, Array] = {}
    for event in events:
        if isinstance(event, FreshStart) and event.retry_failed:
            struck, failed = struck | failed, {}
        elif isinstance(event, Ask):
            struck.pop(event.x.tobytes(), None)
        elif isinstance(event, Entry):
            x, outcome = event.record
            for settled in (failed, struck):
                settled.pop(x.tobytes(), None)
            if outcome.error is not None:
                failed[x.tobytes()] = x
    return list(struck.values())


def open_asks(events: Sequence[Event]) -> list[Ask]:
    """The points that were handed out and have not been told."""
    asks: dict[int, Ask] = {}
    for event in events:
        if isinstance(event, Ask):
            asks[event.number] = event
        elif isinstance(event, Entry) and event.batch is not None:
            asks.pop(event.number, None)
    return list(asks.values())
