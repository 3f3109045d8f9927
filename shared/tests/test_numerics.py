"""A solver's steps use one BLAS thread, from whichever thread they run in."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import ThreadpoolController, threadpool_limits

from dfo_shared.run import numerics
from dfo_shared.run.numerics import solver_numerics

BLAS = ThreadpoolController().select(user_api="blas")


def counts():
    return {library["num_threads"] for library in BLAS.info()}


def step():
    with solver_numerics():
        inside = counts()
    return inside, counts()


@pytest.mark.skipif(not len(BLAS), reason="this BLAS has no limit to set")
def test_a_step_has_one_thread_though_the_user_set_a_limit_from_another_thread():
    with ThreadPoolExecutor(1) as user, ThreadPoolExecutor(1) as other:
        limit = user.submit(threadpool_limits, 3, "blas").result()
        try:
            for before, (inside, after) in [
                (counts(), step()),
                other.submit(lambda: (counts(), step())).result(),
            ]:
                assert (inside, after) == ({1}, before)
            assert user.submit(counts).result() == {3}
        finally:
            user.submit(limit.restore_original_limits).result()


@pytest.mark.skipif(not len(BLAS), reason="this BLAS has no limit to set")
def test_after_a_step_the_user_can_set_a_limit_from_any_thread():
    def limited():
        with threadpool_limits(3, "blas"):
            return counts()

    step()
    with ThreadPoolExecutor(1) as user:
        assert user.submit(limited).result() == {3}


class SharedCount:
    internal_api, count = "other", 4

    def get_num_threads(self):
        return self.count

    def set_num_threads(self, count):
        self.count = count


class CountPerThread(SharedCount, threading.local):
    pass


@pytest.mark.parametrize(("kind", "meanwhile"), [(SharedCount, 1), (CountPerThread, 4)])
def test_steps_that_overlap_each_have_one_thread_and_restore_the_count(
    kind, meanwhile, monkeypatch
):
    library = kind()
    found = [numerics._blas_of(library)]
    monkeypatch.setattr(numerics, "_libraries", lambda: found)
    second = solver_numerics()
    with ThreadPoolExecutor(1) as other:
        with solver_numerics():
            other.submit(second.__enter__).result()
            assert library.count == 1
        assert (library.count, other.submit(library.get_num_threads).result()) == (meanwhile, 1)
        other.submit(second.__exit__, None, None, None).result()
        assert (library.count, other.submit(library.get_num_threads).result()) == (4, 4)
