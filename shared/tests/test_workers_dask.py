"""A real Dask cluster of two worker processes, on loopback."""

import json
import logging
import os
import signal
import socket
import sys
import time

import numpy as np
import pytest
from child_processes import HERE, is_running, lines_of, posix_only, python, wait_until
from toy_method import BOX, TOY, assert_same_run, minimize

from dfo_shared.cli import placement, run_command

distributed = pytest.importorskip("distributed", reason="needs the extra `dask`")
dask = pytest.importorskip("dask")

pytestmark = posix_only


def loopback_cluster(workers, threads):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address=None,
        # Without a dashboard the scheduler still opens an HTTP port, by default 8787.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )


@pytest.fixture(scope="module")
def client():
    settings = {
        "distributed.scheduler.allowed-failures": 1,
        "distributed.scheduler.http.routes": [],
    }
    with (
        dask.config.set(settings),
        loopback_cluster(workers=2, threads=2) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def whole_cluster(client):
    client.wait_for_workers(2, timeout=120)


def test_a_worker_killed_in_mid_run_costs_nothing(client, tmp_path):
    calls, killed = tmp_path / "calls.txt", tmp_path / "killed"

    def fun(x):
        with calls.open("a") as file:
            print(os.getpid(), file=file)
        if len(calls.read_text().split()) > 9:
            try:
                killed.mkdir()
            except FileExistsError:
                return float(x @ x)
            os.kill(os.getpid(), signal.SIGKILL)
        return float(x @ x)

    result = minimize(fun, BOX, workers=client, max_evals=24)
    assert killed.exists()
    assert str(os.getpid()) not in lines_of(calls)
    assert_same_run(result, minimize(lambda x: x @ x, BOX, max_evals=24, options={"batch_size": 4}))


def test_a_point_that_kills_each_worker_is_one_failed_evaluation(client):
    def fun(x):
        return os.kill(os.getpid(), signal.SIGKILL) if x[0] == 2 else 1.0

    result = minimize(fun, BOX, [2, 1], workers=client, max_evals=1)
    assert result.history.errors == ("each Dask worker that tried this point died",)


def test_the_repeats_of_a_noisy_method_are_each_evaluated(client):
    settings = {"max_evals": 8, "options": {"noisy": True}}
    result = minimize(
        lambda x: np.random.default_rng().random(), BOX, workers=client.get_executor(), **settings
    )
    assert len(np.unique(result.history.points, axis=0)) == 4
    assert len(set(result.history.values)) == 8


def test_an_error_on_the_cluster_waits_for_the_jobs_in_flight(client):
    def fun(x):
        return 1 / 0 if x[0] == 2 else time.sleep(0.3) or 1.0

    with pytest.raises(ZeroDivisionError) as caught:
        minimize(fun, BOX, [2, 1], workers=client)
    assert caught.value.result.nfev >= 3


@pytest.mark.parametrize(
    "objective", [["model.py:loss"], ["--", sys.executable, "-S", "model.py", "{a}"]]
)
def test_the_command_runs_on_the_cluster(client, tmp_path, monkeypatch, capsys, objective):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(
        "import sys\n"
        "def loss(a): return 2 * a\n"
        "if __name__ == '__main__': print(loss(float(sys.argv[1])))\n"
    )
    flags = ["--var", "a=0:1", "--max-evals", "8", "--json", "--dask", client.scheduler.address]
    assert run_command(TOY, flags + objective) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["nit"], printed["nfail"], printed["fun"]) == (2, 0, 2 * printed["x"][0])


def test_sigterm_ends_the_programs_on_the_cluster(client, tmp_path):
    pids = tmp_path / "pids.txt"
    flags = ["--var", "a=0:1", "--dask", client.scheduler.address]
    program = ["--", "sh", "-c", f"echo $$ >> {pids}; exec sleep 600", "{a}"]
    with python(HERE / "toy_method.py", *flags, *program, cwd=tmp_path) as process:
        wait_until(lambda: len(lines_of(pids)) == 4)
        process.terminate()
        _, said = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in said) == (143, False)
    assert not any(is_running(int(pid)) for pid in lines_of(pids))


def test_an_address_with_no_scheduler_gets_one_line(monkeypatch, capsys):
    monkeypatch.setattr(placement, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        assert run_command(TOY, ["--problem", "branin", "--dask", address]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert f"--dask {address}: no scheduler answers" in line


def test_a_lost_scheduler_ends_the_run_without_a_traceback(tmp_path):
    (tmp_path / "model.py").write_text("import time\ndef loss(a): return time.sleep(0.05) or a")
    cluster = loopback_cluster(workers=1, threads=1)
    line = (
        f"model.py:loss --var a=0:1 --max-evals inf --journal j --dask {cluster.scheduler_address}"
    )
    with python(HERE / "toy_method.py", *line.split(), cwd=tmp_path) as process:
        with cluster:
            wait_until(lambda: len(lines_of(tmp_path / "j")) > 2)
        out, said = process.communicate(timeout=120)
    assert (process.returncode, out.split()[0]) == (1, "a")
    assert ("Traceback" in said, "to resume" in said) == (False, True), said
