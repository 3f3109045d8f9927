"""The generator, on the real gest-api, and under libEnsemble where that is installed."""

import math
import subprocess
import sys
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

import pytest

import nowpac_rbf
import smolyak_sgo
from dfo_shared.problems import branin

terms = pytest.importorskip("gest_api.vocs", reason="needs the extra `gest`")
Generator = pytest.importorskip("dfo_shared.adapters.gest").Generator

BRANIN = {"variables": {"a": [-5, 10], "b": [0, 15]}, "objectives": {"f": "MINIMIZE"}}


def generator_of(keywords=None, package=smolyak_sgo, **changes):
    return Generator(terms.VOCS(**BRANIN | changes), package.Optimizer, **keywords or {})


def simulate(point):
    return point | {"f": branin([point["a"], point["b"]])}


@pytest.mark.parametrize("name", ["bspline_sg", "dogs_z", "sgdf", "smolyak_sgo"])
def test_four_workers_find_branin_s_minimum(name):
    generator, running = generator_of(package=__import__(name)), set()
    with ThreadPoolExecutor(4) as workers:
        while generator.result().nfev < 200:
            running |= {workers.submit(simulate, p) for p in generator.suggest(4 - len(running))}
            done, running = wait(running, return_when=FIRST_COMPLETED)
            generator.ingest([job.result() for job in done])
    assert generator.result().fun < 0.41


def test_every_kind_of_term_is_honoured():
    generator = generator_of(
        package=nowpac_rbf,
        variables={"x": [0, 4], "y": [0, 4], "z": [0, 4], "gauge": {0.5, 2, 1.25, 8}},
        objectives={"f": "MAXIMIZE"},
        constraints={"p": ["LESS_THAN", 1], "q": ["GREATER_THAN", 3], "r": ["BOUNDS", 2.5, 3]},
        constants={"centre": 2.0},
    )
    for _ in range(40):
        points = [point for _ in range(4) for point in generator.suggest()]
        for p in points:
            assert p["gauge"] in (0.5, 2, 1.25, 8)
            f = -sum((p[name] - p["centre"]) ** 2 for name in ("x", "y", "z", "gauge"))
            p |= {"f": math.nan if p["x"] > 3.5 else f, "p": p["x"], "q": p["y"], "r": p["z"]}
        generator.ingest(points[::-1])
    assert generator.result().x == pytest.approx([1, 3, 2.5, 2], abs=1e-2)


def test_default_values_come_first_and_other_points_are_taken():
    starts = {n: terms.ContinuousVariable(domain=[0, 5], default_value=1.5) for n in "ab"}
    generator = generator_of(variables=starts)
    assert generator.suggest() == [{"a": 1.5, "b": 1.5, "_id": 0}]
    generator.ingest([simulate({"a": 3.14, "b": 2.27})])
    assert generator.result().x.tolist() == [3.14, 2.27]


def test_too_many_points_are_refused_and_none_is_lost():
    generator = generator_of({"max_evals": 3})
    with pytest.raises(ValueError, match="3 more points"):
        generator.suggest(4)
    generator.ingest([simulate(point) for point in generator.suggest(3)])
    assert (generator.suggest(), generator.result().nfev) == ([], 3)


def test_a_result_that_cannot_be_placed_is_refused():
    generator = generator_of()
    (point,) = generator.suggest(1)
    with pytest.raises(ValueError, match="lacks 'f'"):
        generator.ingest([point])
    generator.ingest([simulate(point)])
    with pytest.raises(ValueError, match="_id 0"):
        generator.ingest([simulate(point)])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"objectives": {"f": "MINIMIZE", "g": "MINIMIZE"}}, "exactly one"),
        ({"objectives": {"f": "EXPLORE"}}, "'f' must be MINIMIZE"),
        ({"variables": {"alloy": {"a", "b"}}}, "'alloy' is categorical"),
        ({"variables": {"heat": "CONTEXTUAL"}}, "'heat' is a ContextualVariable"),
        ({"variables": {"v": terms.ContinuousVariable(domain=[0, 1], dtype=(float, 3))}}, "'v'"),
        ({"keywords": {"maximize": True}}, "'maximize'"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(changes, words):
    with pytest.raises(ValueError, match=words):
        generator_of(**changes)


ENSEMBLE = """
import smolyak_sgo
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from dfo_shared.adapters.gest import Generator

def simulate(point, **_):
    return {"f": (point["a"] - 1) ** 2 + (point["a"] * point["b"] - 2) ** 2}

if __name__ == "__main__":
    vocs = VOCS(variables={"a": [-5, 10], "b": [0, 15]}, objectives={"f": "MINIMIZE"})
    ensemble = Ensemble(
        SimSpecs(simulator=simulate, vocs=vocs),
        GenSpecs(generator=Generator(vocs, smolyak_sgo.Optimizer), vocs=vocs, batch_size=4),
        ExitCriteria(sim_max=160),
        libE_specs=LibeSpecs(comms="local", nworkers=4, gen_on_manager=True),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
    )
    history, _, _ = ensemble.run()
    done = history[history["sim_ended"]]
    print(len(set(done["sim_worker"])), done["f"].min())
"""


def test_libensemble_runs_it_on_four_workers(tmp_path):
    pytest.importorskip("libensemble", reason="needs libEnsemble")
    (tmp_path / "ensemble.py").write_text(ENSEMBLE)
    printed = subprocess.check_output([sys.executable, "ensemble.py"], cwd=tmp_path, timeout=300)
    workers, best = printed.split()[-2:]
    assert (int(workers), float(best)) == (4, pytest.approx(0, abs=1e-3))
