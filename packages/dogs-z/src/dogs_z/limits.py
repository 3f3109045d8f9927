"""What the method refuses, before it evaluates anything."""

from dfo_shared.method import Space
from dogs_z.options import Options
from dogs_z.spline import MAX_POINTS

MAX_DIM = 30


def check_problem(space: Space, options: Options) -> None:
    dim = space.dim
    if dim > MAX_DIM:
        raise ValueError(
            f"{dim:,} variables are past the limit of {MAX_DIM} for dogs-z; "
            "fix some by giving them equal bounds"
        )
    if not options._on_grid and 2**dim >= MAX_POINTS:
        raise ValueError(
            f"Algorithm {options.algorithm} starts with all {2**dim:,} corners of the box, past "
            f"the limit of {MAX_POINTS:,} points; use algorithm '2'"
        )
    if isinstance(options.cells, tuple) and len(options.cells) != dim:
        raise ValueError(
            f"option 'cells' has {len(options.cells)} entries: it needs {dim}, "
            "one for each free variable"
        )
    if space.target is None and options.algorithm == "1A":
        raise ValueError("Algorithm 1A needs a `target` for its trust restriction; or use '1'")
    if space.target is None and options.trust != "nearest":
        raise ValueError("option 'trust' has an effect only with a `target`")
    if space.target is not None and (options.curvature or options.slope):
        raise ValueError("options 'curvature' and 'slope' have an effect only without a `target`")
