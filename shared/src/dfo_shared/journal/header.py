"""A journal's header: what makes a run the same run, and what a resumed run takes from it."""

import dataclasses
import math
import secrets
from typing import Any

import numpy as np

from dfo_shared.journal.format import FORMAT, VERSION, Contents, JournalError, record_fields
from dfo_shared.run.setup import Seed, Setup

_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


def with_fixed_seed(setup: Setup) -> Setup:
    """Draw the seed that `None` leaves open. Any JSON reader keeps 53 bits."""
    return (
        setup if setup.seed is not None else dataclasses.replace(setup, seed=secrets.randbits(53))
    )


def header_of(setup: Setup) -> dict[str, Any]:
    options, box = setup.options, setup.box
    defaults = dataclasses.asdict(options.paper() if options.as_published else type(options)())
    defaults |= {"as_published": False, "batch_size": options.batch_size}
    values = dataclasses.asdict(options)
    return {
        "format": FORMAT,
        "version": VERSION,
        "method": setup.method.name,
        "options": _plain(values),
        "chosen": [name for name, value in values.items() if _differ(value, defaults[name])],
        "seed": _seed_field(setup.seed),
        "batch_size": setup.batch_size,
        "bounds": [
            [low if low > -math.inf else None, high if high < math.inf else None, *scale]
            for low, high, *scale in box.bounds
        ],
        "x0": _plain(box.x0),
        "n_constraints": setup.read.n_constraints,
        "constraint_functions": len(setup.read.constraints),
        "variables": list(setup.variables),
        "objective": setup.objective,
        "program": list(setup.program),
        "known": [record_fields(record) for record in setup.known],
    }


def resumed(setup: Setup, contents: Contents, name: str) -> Setup:
    """`setup`, with what the call leaves open taken from the journal of the same run."""
    then, now = contents.header, header_of(setup)
    # Only the command names these.
    named = [key for key in ("variables", "objective", "program") if then.get(key) and now[key]]
    for key in (*named, "bounds", "n_constraints", "constraint_functions"):
        if then[key] != now[key]:
            raise JournalError(
                f"{name} is the journal of another problem: it has {key} {then[key]!r}, "
                f"and this run has {now[key]!r}; give this run a journal of its own"
            )
    for what, (before, asked) in _settings(then, now, setup).items():
        if before != asked:
            raise JournalError(
                f"{name} is the journal of another run: it has {what} {_shown(before)}, and this "
                f"run has {_shown(asked)}; repeat that to resume, or start a new journal with its "
                "evaluations as `known`"
            )
    try:
        seed = _read_seed(then["seed"])
    except (ValueError, TypeError, KeyError, IndexError, OverflowError):
        raise JournalError(f"{name} is damaged in its header: the seed is unusable") from None
    return dataclasses.replace(
        setup, seed=seed, batch_size=then["batch_size"], known=contents.known
    )


def _settings(then: dict[str, Any], now: dict[str, Any], setup: Setup) -> dict[str, Any]:
    """The pairs that must agree. An option that neither run chose may have a new default."""
    pairs: dict[str, Any] = {key: (then[key], now[key]) for key in ("method", "x0")}
    for name in (*then["chosen"], *now["chosen"]):
        pairs[f"the option {name} ="] = then["options"].get(name), now["options"].get(name)
    if setup.options.batch_size is not None:
        pairs["batch_size"] = then["batch_size"], now["batch_size"]
    if setup.seed is not None:  # A generator's state says nothing: it may be unseeded, or used.
        seeds = (then["seed"], now["seed"])
        pairs["the seed"] = tuple("from a Generator" if isinstance(s, dict) else s for s in seeds)
    if setup.known:
        pairs["a count of known points of"] = len(then["known"]), len(now["known"])
        for index, pair in enumerate(zip(then["known"], now["known"], strict=False)):
            pairs[f"as known point {index}"] = pair
    return pairs


def _shown(value: object) -> str:
    return value if isinstance(value, str) else repr(value)


def _differ(first: object, second: object) -> bool:
    return bool(_plain(first) != _plain(second))


def _plain(value: Any) -> Any:
    """`value` as strict JSON holds it."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, int | float | str):
        return value
    return getattr(value, "__qualname__", type(value).__qualname__)


def _seed_field(seed: Seed) -> Any:
    if not isinstance(seed, np.random.Generator):
        return seed
    bits = seed.bit_generator
    if type(bits).__name__ not in _BIT_GENERATORS:
        raise ValueError(f"a journal cannot restore a {type(bits).__name__}: give a whole seed")
    # The sequence is what `spawn` draws on.
    return _plain({"state": bits.state, "sequence": getattr(bits.seed_seq, "state", None)})


def _read_seed(field: Any) -> Seed:
    if isinstance(field, int):
        np.random.SeedSequence(field)
        return field
    kind = field["state"]["bit_generator"]
    if kind not in _BIT_GENERATORS:
        raise ValueError(kind)
    bits = getattr(np.random, kind)(np.random.SeedSequence(**(field["sequence"] or {"entropy": 0})))
    bits.state = field["state"]
    return np.random.Generator(bits)
