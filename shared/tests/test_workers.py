"""Evaluating side by side: processes, executors, and what becomes of the jobs in flight."""

import os
import signal
import sys
import threading
import time
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np
import pytest
from child_processes import is_running, lines_of, posix_only, python, wait_until
from toy_method import BOX, Counted, Optimizer, assert_same_run, bowl, minimize, never

from dfo_shared import Status, load


@pytest.fixture
def threads():
    with ThreadPoolExecutor(4) as executor:
        yield executor


def serial(size, fun=bowl, **settings):
    return minimize(fun, BOX, options={"batch_size": size}, **settings)


def first_batch(size):
    return Optimizer(BOX, options={"batch_size": size}).ask()


def test_processes_take_a_lambda_and_give_the_serial_run():
    shift = 0.25
    fun = lambda x, power: float((x[0] - shift) ** power + x[1])  # noqa: E731
    parallel = minimize(fun, BOX, args=2, workers=4, max_evals=18)
    assert_same_run(parallel, serial(4, fun, args=2, max_evals=18))


def test_the_processes_last_the_run_and_end_with_it():
    pids = set(minimize(lambda x: os.getpid(), BOX, workers=2, max_evals=12).history.values)
    assert len(pids - {os.getpid()}) == 2
    assert os.name != "posix" or not any(is_running(int(pid)) for pid in pids)


def test_a_worker_imports_neither_scipy_nor_numba():
    result = minimize(
        lambda x: len({"scipy", "numba"} & set(sys.modules)), BOX, workers=2, max_evals=1
    )
    assert result.fun == 0


@posix_only
def test_a_segfault_costs_that_evaluation_and_no_other(tmp_path):
    fatal, crashing = first_batch(3)[0], tmp_path / "crashing"

    def fun(x):
        if np.array_equal(x, fatal):
            crashing.touch()
            time.sleep(0.1)
            os.kill(os.getpid(), signal.SIGSEGV)
        while not crashing.exists():
            time.sleep(0.01)
        time.sleep(0.2)
        return 1.0

    result = minimize(fun, BOX, workers=3, max_evals=6)
    assert result.history.errors == ("the worker process died with SIGSEGV(-11)", *[None] * 5)


def test_an_exception_that_does_not_pickle_still_comes_back_by_name():
    class MeshError(Exception):
        def __init__(self, cell, size):
            super().__init__(f"cell {cell} has size {size}")

    def fun(x):
        raise MeshError(7, -1)

    with pytest.raises(RuntimeError, match="MeshError: cell 7 has size -1") as caught:
        minimize(fun, BOX, workers=2, max_evals=1)
    assert caught.value.result.nfev == 0
    assert minimize(fun, BOX, workers=2, max_evals=1, catch=MeshError).nfail == 1


def test_the_order_of_finishing_changes_nothing(threads, tmp_path):
    def uneven(x):
        time.sleep(0.02 * (x[0] * 1000 % 1))
        return bowl(x)

    result = minimize(uneven, BOX, workers=threads, max_evals=22, journal=tmp_path / "run.jsonl")
    assert_same_run(result, serial(4, max_evals=22))
    assert_same_run(load(tmp_path / "run.jsonl"), result)
    assert threads.submit(int).result() == 0


def test_all_the_workers_are_busy_at_once(threads):
    everyone = threading.Barrier(4, timeout=60)
    assert minimize(lambda x: everyone.wait(), BOX, workers=threads, max_evals=12).nit == 3


def test_the_batch_size_follows_the_workers_unless_set_and_is_kept_on_resume(threads, tmp_path):
    chosen = minimize(bowl, BOX, workers=threads, max_evals=12, options={"batch_size": 6})
    assert_same_run(chosen, serial(6, max_evals=12))
    minimize(bowl, BOX, workers=threads, max_evals=6, journal=tmp_path / "run.jsonl")
    resumed = minimize(bowl, BOX, max_evals=20, journal=tmp_path / "run.jsonl")
    assert_same_run(resumed, serial(4, max_evals=20))


def test_an_evaluation_is_on_disk_while_its_batch_is_still_running(threads, tmp_path):
    slowest, journal = first_batch(4)[0], tmp_path / "run.jsonl"

    def fun(x):
        if np.array_equal(x, slowest):
            wait_until(lambda: load(journal).nfev == 3)
        return 1.0

    assert minimize(fun, BOX, workers=threads, max_evals=4, journal=journal).nfev == 4


@pytest.mark.parametrize("ending", ["error", "target", "time"])
def test_what_is_in_flight_at_the_end_is_kept_and_nothing_more_starts(threads, tmp_path, ending):
    first, everyone = first_batch(8)[0], threading.Barrier(4, timeout=60)

    def uneven(x):
        everyone.wait()
        if not np.array_equal(x, first):
            time.sleep(0.5)
            return 1.0
        return 1 / 0 if ending == "error" else -1.0

    limit = {"error": {}, "target": {"target": 0}, "time": {"max_time": 1e-9}}[ending]
    fun, journal = Counted(uneven), tmp_path / "run.jsonl"
    try:
        result = serial(8, fun, workers=threads, journal=journal, **limit)
    except ZeroDivisionError as error:
        result = error.result
    expected = {"error": Status.INTERRUPTED, "target": Status.TARGET, "time": Status.MAX_TIME}
    assert (len(fun.points), result.status) == (4, expected[ending])
    assert result.nfev == load(journal).nfev == (3 if ending == "error" else 4)


def test_an_executor_of_unknown_size_has_its_waiting_jobs_withdrawn():
    class Opaque(Executor):
        def submit(self, *call):
            return one_thread.submit(*call)

    fun = Counted(lambda x: time.sleep(0.2) or -1.0)
    with ThreadPoolExecutor(1) as one_thread:
        result = serial(50, fun, workers=Opaque(), target=0)
    assert result.nfev == len(fun.points) < 50


def test_a_vectorized_function_gets_a_share_of_the_batch_on_each_worker(threads):
    fun = Counted(lambda points: [bowl(x) for x in points])
    result = serial(10, fun, workers=threads, vectorized=True, max_evals=10)
    assert sorted(map(len, fun.points)) == [2, 2, 3, 3]
    assert_same_run(result, serial(10, max_evals=10))


@pytest.mark.parametrize("workers", [0, -2, 1.5, True, "4", map, None])
def test_unusable_workers_are_refused(workers):
    with pytest.raises((TypeError, ValueError), match="workers is"):
        minimize(never, BOX, workers=workers)


def test_a_function_that_cannot_be_sent_is_refused_with_a_way_out():
    with pytest.raises(TypeError, match="ThreadPoolExecutor"):
        minimize(never, BOX, args=threading.Lock(), workers=2)


HANGING = """
import os, sys, time, toy_method as toy
def fun(x):
    with open(sys.argv[1], "a") as pids:
        print(os.getpid(), file=pids)
    if len(open(sys.argv[1]).readlines()) > 3:
        time.sleep(600)
    return 1.0
try:
    toy.minimize(fun, toy.BOX, workers=2)
except KeyboardInterrupt as error:
    print(error.result.nfev, error.result.nfail)
"""


@posix_only
@pytest.mark.parametrize("ending", ["ctrl-c", "kill"])
def test_no_worker_outlives_its_run(tmp_path, ending):
    pids = tmp_path / "pids.txt"
    script = f"import signal; signal.signal(2, signal.default_int_handler){HANGING}"
    with python("-c", script, pids, start_new_session=True) as process:
        wait_until(lambda: len(lines_of(pids)) == 5)
        if ending == "kill":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)
            assert process.communicate(timeout=60) == ("3 0\n", "")
    wait_until(lambda: not any(is_running(int(pid)) for pid in lines_of(pids)))
