"""A stream of random numbers for each job, where a function's generators were copied with it.

Copies of one generator give the same draws in every process, which a noisy run would take for
independent measurements. So before each job they are seeded anew, from their first state and the
job's ticket. The draws then do not depend on which worker took the job.
"""

import gc
import hashlib
import pickle
import random
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# Looking at this many objects takes some 10 ms. The nearest to the function come first.
_MOST_OBJECTS = 20_000
_LIBRARIES = {*sys.stdlib_module_names, "dfo_shared", "numba", "numpy", "pandas", "scipy"}
_GENERATORS = (np.random.BitGenerator, np.random.RandomState, random.Random)


class Streams:
    """The generators that a task can reach, and the process's global ones."""

    def __init__(self, task: object) -> None:
        roots = [task, np.random.random, random.random]
        with suppress(Exception, SystemExit):  # The task itself reports a function that is amiss.
            roots.append(getattr(task, "fun", None))
        self._first = [(found, _state(found)) for found in find_generators(roots)]

    def begin(self, ticket: bytes) -> None:
        for generator, first in self._first:
            _seed(generator, hashlib.sha256(first + ticket).digest())


def find_generators(roots: Iterable[object]) -> list[Any]:
    """Those held by `roots`: in containers, attributes, closures, and the globals that are used."""
    seen, found = {id(root): root for root in roots}, []
    waiting = deque(seen.values())
    while waiting:
        item = waiting.popleft()
        if isinstance(item, _GENERATORS):
            found += [] if isinstance(item, random.SystemRandom) else [item]
            continue
        for held in _held_by(item):
            if len(seen) >= _MOST_OBJECTS:
                break
            if id(held) not in seen and not isinstance(held, int | float | str):
                seen[id(held)] = held
                waiting.append(held)
    return found


def _held_by(item: object) -> list[object]:
    if isinstance(item, np.random.Generator):
        return [item.bit_generator]
    if isinstance(item, ModuleType):
        return []
    if not isinstance(item, FunctionType | type):
        return gc.get_referents(item)
    is_library = str(item.__module__).partition(".")[0] in _LIBRARIES
    if isinstance(item, type):
        return [] if is_library else [*vars(item).values(), *item.__bases__]
    own: list[object] = [item.__closure__, item.__defaults__, item.__kwdefaults__]
    if is_library:
        return own
    names = list(_names(item.__code__))
    used = [item.__globals__.get(name) for name in names]
    modules = [vars(value) for value in used if isinstance(value, ModuleType)]
    return own + used + [module.get(name) for module in modules for name in names]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _state(generator: Any) -> bytes:
    if isinstance(generator, random.Random):
        return pickle.dumps(generator.getstate())
    legacy = isinstance(generator, np.random.RandomState)
    return pickle.dumps(generator.get_state(legacy=False) if legacy else generator.state)


def _seed(generator: Any, entropy: bytes) -> None:
    if isinstance(generator, random.Random):
        generator.seed(entropy)
    elif isinstance(generator, np.random.RandomState):
        fresh = type(generator._bit_generator)(int.from_bytes(entropy))
        generator.set_state(np.random.RandomState(fresh).get_state(legacy=False))
    else:
        generator.state = type(generator)(int.from_bytes(entropy)).state
