"""Fit the 30 conductivities of a layered wall, with a slow simulator and 61 workers."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import sgdf

LAYERS = 30
SECONDS = 0.01
TRUE = np.exp(np.sin(np.arange(LAYERS) / 3))


def temperatures(conductivities):
    """Behind each layer, under a unit flow of heat."""
    return np.cumsum(1 / conductivities)


def misfit(conductivities):
    time.sleep(SECONDS)  # A real simulator would run here.
    return np.sum((temperatures(conductivities) - temperatures(TRUE)) ** 2)


def main():
    workers, start = 2 * LAYERS + 1, time.perf_counter()
    with ThreadPoolExecutor(workers) as pool:
        result = sgdf.minimize(
            misfit,
            [(0.1, 10, "log")] * LAYERS,
            max_evals=10_000,
            target=1e-8,
            workers=pool,
            options={"batch_size": workers},
        )
    print(
        f"misfit {result.fun:.1e}; worst conductivity off by {abs(result.x / TRUE - 1).max():.2%}"
    )
    print(f"{result.nfev} evaluations in {result.nit} rounds: {time.perf_counter() - start:.1f} s")
    print(f"one worker would take {result.nfev * SECONDS:.0f} s")


if __name__ == "__main__":
    main()
