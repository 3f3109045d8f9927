"""The default search."""

from bspline_sg.explorer import Explorer
from bspline_sg.options import Options
from dfo_shared.method import Search, Space
from dfo_shared.restarts.boxes import Boxes


def default_search(space: Space, options: Options) -> Search:
    explorer = Explorer(space, options)
    return Boxes(space, options, explorer).search(explorer.surrogate)
