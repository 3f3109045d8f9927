"""The sampler, in real Optuna studies."""

import math
import pickle
import threading

import pytest

import nowpac_rbf
import smolyak_sgo
from dfo_shared.problems import branin

optuna = pytest.importorskip("optuna", reason="needs the extra `optuna`")
Sampler = pytest.importorskip("dfo_shared.adapters.optuna").Sampler
optuna.logging.set_verbosity(optuna.logging.ERROR)


def study_of(package=smolyak_sgo, **settings):
    return optuna.create_study(sampler=Sampler(package.Optimizer), **settings)


def objective(trial):
    return branin([trial.suggest_float("a", -5, 10), trial.suggest_float("b", 0, 15)])


def points_of(study):
    return [tuple(trial.params.values()) for trial in study.trials if trial.params]


@pytest.mark.parametrize("name", ["bspline_sg", "dogs_z", "nowpac_rbf", "sgdf", "smolyak_sgo"])
def test_four_trials_at_a_time_find_branin_s_minimum(name):
    study = study_of(__import__(name))
    running = []
    for _ in range(160):
        try:
            running.append((trial := study.ask(), objective(trial)))
        except optuna.TrialPruned:
            break
        if len(running) == 4:
            study.tell(*running.pop(len(study.trials) % 3))
    assert study.best_value == pytest.approx(0.397887, abs=1e-3)
    assert len(set(points_of(study))) == len(points_of(study))


def test_four_threads_evaluate_at_once():
    everyone, study = threading.Barrier(4, timeout=60), study_of()

    def together(trial):
        value = objective(trial)
        everyone.wait()
        return value

    study.optimize(together, n_trials=160, n_jobs=4)
    assert study.best_value < 0.5
    assert len(set(points_of(study))) == 160


def test_integers_steps_logarithms_constraints_failures_and_maximizing_combine():
    def design(trial):
        turns, gap = trial.suggest_int("turns", 2, 20, step=3), trial.suggest_int("gap", 1, 9)
        rate = trial.suggest_float("rate", 1e-4, 1, log=True)
        trial.suggest_float("fixed", 2, 2)
        if rate > 0.5:
            raise ArithmeticError
        trial.set_constraint("slow enough", math.log10(rate) + 2)
        return -((turns - 12) ** 2) - (gap - 4) ** 2 - (math.log10(rate) + 1) ** 2

    study = study_of(nowpac_rbf, direction="maximize")
    study.optimize(design, n_trials=120, catch=ArithmeticError)
    expected = {"turns": 11, "gap": 4, "rate": 0.01, "fixed": 2}
    assert study.best_params == pytest.approx(expected, rel=1e-2)


def test_a_study_stops_when_a_local_method_has_converged():
    study = study_of(nowpac_rbf)
    study.enqueue_trial({"a": 3, "b": 3})
    study.optimize(objective, n_trials=500)
    assert len(study.trials) < 100
    assert study.best_params == pytest.approx({"a": math.pi, "b": 2.275}, abs=1e-3)


@pytest.mark.parametrize("pickled", [False, True])
def test_a_resumed_study_repeats_no_point(pickled):
    study = study_of()
    study.optimize(objective, n_trials=15)
    study.sampler = pickle.loads(pickle.dumps(study.sampler)) if pickled else study_of().sampler
    study.enqueue_trial({"a": 1.25})
    study.optimize(objective, n_trials=60)
    assert len(set(points_of(study))) == 75
    assert study.best_value == pytest.approx(0.397887, abs=1e-3)


def test_samplers_that_share_a_storage_do_not_repeat_each_other():
    shared = {"storage": optuna.storages.InMemoryStorage(), "study_name": "shared"}
    studies = [study_of(**shared, load_if_exists=True) for _ in range(4)]
    for _ in range(30):
        trials = [(trial := study.ask(), objective(trial)) for study in studies]
        for study, trial in zip(studies, trials, strict=True):
            study.tell(*trial)
    assert len(set(points_of(studies[0]))) == 120
    assert studies[0].best_value < 0.5


@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (lambda t: len(t.suggest_categorical("alloy", ["a", "b"])), "'alloy' is categorical"),
        (lambda t: t.suggest_float(f"x{min(t.number, 1)}", 0, 1), "'x1' is not in every trial"),
        (lambda t: t.suggest_float("x", 0, 1 + t.number), "'x' is not in every trial"),
        (lambda t: t.set_constraint(f"g{t.number}", 0) or objective(t), r"\['g1'\]"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(fun, words):
    with pytest.raises(ValueError, match=words):
        study_of().optimize(fun, n_trials=3)


def test_bad_settings_are_refused_before_any_evaluation():
    with pytest.raises(ValueError, match="2 objectives"):
        objective(study_of(directions=["minimize"] * 2).ask())
    with pytest.raises(TypeError, match="Optimizer"):
        Sampler(smolyak_sgo)
    with pytest.raises(ValueError, match="did you mean 'polish'"):
        Sampler(smolyak_sgo.Optimizer, options={"polsh": False})
