"""Kernels under Ctrl-C, and with a cache that is damaged, full or read-only."""

import errno
import runpy
import signal
import sys
from contextlib import suppress
from types import ModuleType

import numba
import numpy as np
import pytest
from numba.core import caching, event

from dfo_shared.kernels.jit import kernel

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Defines a kernel anew, as a new process would, with its cache under `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setitem(sys.modules, "scaling", ModuleType("scaling"))
    source = tmp_path / "scaling.py"

    def define(factor=None):
        if factor is not None:
            source.write_text(f"def scaled(x):\n    return {factor} * x\n")
        return kernel(runpy.run_path(str(source), run_name="scaling")["scaled"])

    return define


def is_loaded(function, expected):
    assert function(1) == expected
    return bool(function.stats.cache_hits)


def flip_a_byte(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-9], flip_a_byte])
def test_a_damaged_cache_costs_one_compilation(fresh, tmp_path, suffix, damage):
    assert not is_loaded(fresh(2), 2)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    loaded = is_loaded(fresh(), 2)
    assert not loaded or (suffix, damage) == ("nbi", flip_a_byte)  # That byte may not matter.
    assert is_loaded(fresh(), 2)


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
@pytest.mark.parametrize("refused", ["_save_index", "_save_data"])
def test_a_cache_that_takes_no_writes_neither_fails_nor_serves_an_old_kernel(
    fresh, monkeypatch, refused, code
):
    def refuse(*_):
        raise OSError(code, "no writing")

    assert not is_loaded(fresh(2), 2)
    monkeypatch.setattr(caching.IndexDataCacheFile, refused, refuse)
    assert not is_loaded(fresh(30), 30)
    assert not is_loaded(fresh(), 30)


@kernel
def _two_arrays(x, rounds):
    for _ in range(rounds):
        x[0] = np.sin(x[0])
    return x, x[1:]


@pytest.fixture
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
def test_ctrl_c_inside_a_kernel_arrives_as_itself():
    def interrupted():
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.005)
        while True:
            _two_arrays(np.ones(2), 200_000)

    _two_arrays(np.ones(2), 1)
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        for _ in range(5):
            with pytest.raises(KeyboardInterrupt):
                interrupted()
    finally:
        signal.signal(signal.SIGVTALRM, before)


def test_ctrl_c_that_the_compiler_drops_still_arrives(fresh, ctrl_c):
    class Dropper(event.Listener):
        def on_start(self, _):
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)

        def on_end(self, _):
            pass

    function = fresh(2)
    with event.install_listener("numba:compile", Dropper()), pytest.raises(KeyboardInterrupt):
        function(1)
    assert function(1) == 2
