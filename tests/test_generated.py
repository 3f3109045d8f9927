"""The promises on a short, seeded sample of the problems that `benchmarks/contract.py` runs."""

import pytest
from generated_problems import broken_promise


@pytest.mark.parametrize("seed", range(100))
def test_no_promise_is_broken_on_a_generated_problem(seed):
    assert broken_promise(seed) is None
