"""The promises on generated problems that mix every feature: `contract.py [COUNT [FIRST_SEED]]`."""

import sys
import traceback
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from generated_problems import broken_promise


def main(count: int = 10_000, first: int = 0) -> int:
    broken = 0
    for seed in range(first, first + count):
        try:
            fault = broken_promise(seed)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            fault = f"{error!r} at {Path(place.filename).name}:{place.lineno}"
        if fault:
            broken += 1
            print(f"seed {seed}: {fault}", flush=True)
    print(f"{count} problems from seed {first}: {broken} with a broken promise")
    return int(broken > 0)


if __name__ == "__main__":
    raise SystemExit(main(*map(int, sys.argv[1:])))
