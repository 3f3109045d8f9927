"""Parallel loops on plain threads.

Numba's own `prange` needs a threading layer, and of those that come with it, `workqueue` aborts
under concurrent callers and GNU OpenMP aborts after a fork. Kernels release the GIL, so short-lived
threads do the same job and leave no state behind.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba

# Starting a thread takes about 0.1 ms, which this many operations repay several times over.
_OPERATIONS_PER_THREAD = 2_000_000


def in_chunks(work: Callable[[int, int], object], count: int, cost: float) -> None:
    """Call `work(start, stop)` over `range(count)`; `cost` is the operations that one item takes.

    `NUMBA_NUM_THREADS` caps the number of threads.
    """
    threads = min(numba.config.NUMBA_NUM_THREADS, count, int(count * cost / _OPERATIONS_PER_THREAD))
    if threads <= 1:
        work(0, count)
        return
    edges = [count * part // threads for part in range(threads + 1)]
    with ThreadPoolExecutor(threads - 1) as pool:
        others = pool.map(work, edges[1:-1], edges[2:])
        work(edges[0], edges[1])
        list(others)
