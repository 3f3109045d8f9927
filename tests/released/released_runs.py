"""The runs and objects that a release is recorded on. Both the recorder and the tests use them."""

import importlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/results.json"))
PACKAGES = ["bspline_sg", "dogs_z", "nowpac_rbf", "sgdf", "smolyak_sgo"]
# A default search may improve, so an option that only it reads may get a new default. Each such
# change is listed here by release and package, as (released, today's).
NEW_DEFAULTS = {("0.1.0", "sgdf"): {"max_polish_dim": (12, 200)}}

BOUNDS = [(-1, 2), (0.01, 10, "log"), (3, 3)]
PROBES = np.array([[0.3, 1.0, 3], [-0.6, 0.05, 3], [1.7, 6.0, 3], [0.25, 0.8, 3]])
SQUARE = [(0, 1), (-2, 2)]
SQUARE_PROBES = np.array([[0.3, 0.5], [0.9, -1.7], [0.05, 1.1]])


def bowl(x):
    """Least, at 1, where x[:2] is (0.3, 1). It fails in a strip along one side."""
    return None if x[0] > 1.8 else float(1 + (x[0] - 0.3) ** 2 + np.log(x[1]) ** 2)


def limited(x):
    return bowl(x), [0.5 - x[0]]


def noisy(x, rng=np.random.default_rng(0)):  # noqa: B008
    return None if bowl(x) is None else bowl(x) + 0.01 * rng.normal()


def misfits(x):
    return None if x[0] > 1.8 else [x[0] - 0.3, np.log(x[1]), 1.0, 0.1 * x[0] * x[1]]


# For each run: the package, the function, and the other arguments of `minimize`.
RUNS = {
    **{name: (name, bowl, {}) for name in PACKAGES},
    **{f"{name}-paper": (name, bowl, {"options": {"paper": True}}) for name in PACKAGES},
    "nowpac_rbf-constrained": ("nowpac_rbf", limited, {"n_constraints": 1}),
    "nowpac_rbf-scipy": (
        "nowpac_rbf",
        bowl,
        {"constraints": {"type": "ineq", "fun": lambda x: x[0] - 0.5}},
    ),
    "nowpac_rbf-noisy": ("nowpac_rbf", noisy, {"options": {"noise": 0.01}}),
    "nowpac_rbf-open": (
        "nowpac_rbf",
        bowl,
        {"bounds": [(None, None), *BOUNDS[1:]], "x0": [-0.5, 2, 3]},
    ),
    "sgdf-batches": ("sgdf", bowl, {"seed": 7, "options": {"batch_size": 4}}),
    "smolyak_sgo-known": ("smolyak_sgo", bowl, {"known": ([[0.0, 1.0, 3]], [1.09])}),
    "smolyak_sgo-fit": ("smolyak_sgo", misfits, {"residuals": True, "retries": 1}),
    "bspline_sg-design": (
        "bspline_sg",
        limited,
        {
            "n_constraints": 1,
            "integrality": [1, 0, 0],
            "constraints": {"type": "eq", "fun": lambda x: x[0] * x[1] - 2},
        },
    ),
    "dogs_z-noisy": ("dogs_z", noisy, {"options": {"noisy": True}}),
    "sgdf-maximize": ("sgdf", bowl, {"maximize": True}),
    "smolyak_sgo-asynchronous": ("smolyak_sgo", bowl, {"workers": 2, "asynchronous": True}),
}


def run(name, wrap=lambda fun: fun, **more):
    package, fun, arguments = RUNS[name]
    arguments = {"bounds": BOUNDS, **arguments, **more}
    with ThreadPoolExecutor(arguments.get("workers", 1)) as threads:
        arguments |= {"workers": threads} if "workers" in arguments else {}
        return importlib.import_module(package).minimize(wrap(fun), **arguments)


def waiting_optimizer(package):
    """One that has been told of four points, and waits for two more."""
    optimizer = importlib.import_module(package).Optimizer(BOUNDS, max_evals=20)
    for x in optimizer.ask(6)[:4]:
        optimizer.tell(x, bowl(x))
    return optimizer


def wave(points):
    return np.sin(3 * points[:, 0]) * np.cos(points[:, 1])


def build_objects():
    """The public classes that work on their own."""
    import bspline_sg
    import smolyak_sgo
    from dfo_shared.kernels.delaunay import Delaunay

    smolyak = smolyak_sgo.SmolyakGrid(SQUARE, 2)
    plain = bspline_sg.SparseGrid.regular(2, 3, bounds=SQUARE)
    edged = bspline_sg.SparseGrid.regular(
        2, 2, boundary=True, bounds=SQUARE, spacing="clenshaw-curtis"
    )
    columns = np.column_stack([wave(edged.points), edged.points[:, 0]])
    triangulation = Delaunay([0, -2], [1, 2])
    for point in SQUARE_PROBES:
        triangulation.insert(point)
    return {
        "SmolyakGrid": smolyak,
        "ChebyshevSurrogate": smolyak.fit(wave(smolyak.points)),
        "SparseGrid": edged,
        "Interpolant": bspline_sg.Interpolant(plain, wave(plain.points)),
        "Interpolant-columns": bspline_sg.Interpolant(edged, columns, degree=(1, 5)),
        "Delaunay": triangulation,
    }


def observe(thing):
    """What one of those objects does, as lists of numbers. A triangulation gains a point."""
    match type(thing).__name__:
        case "SmolyakGrid":
            seen = [thing.points, thing.levels, thing.fit(wave(thing.points))(SQUARE_PROBES)]
        case "ChebyshevSurrogate":
            seen = [thing(SQUARE_PROBES), thing.gradient(SQUARE_PROBES)]
            seen += [thing.coefficients, thing.degrees]
        case "SparseGrid":
            finer, _ = thing.refined(wave, len(thing) + 4, vectorized=True)
            seen = [thing.levels, thing.indices, thing.bounds, finer.points]
        case "Interpolant":
            seen = [*thing.derivatives(SQUARE_PROBES, 2), thing.surpluses, thing.degree]
            seen.append(thing.updated(thing.grid.points[:, 1] ** 2)(SQUARE_PROBES))
        case "Delaunay":
            thing.insert([0.6, 0.1])
            seen = [thing.points, np.sort(thing.circumspheres()[1])]
    return [np.asarray(item).tolist() for item in seen]
