"""The default search."""

from functools import partial

from dfo_shared.method import Search, Space
from dfo_shared.restarts.boxes import Boxes
from smolyak_sgo.options import Options
from smolyak_sgo.overview import overview
from smolyak_sgo.sketches import Sketches


def default_search(space: Space, options: Options, level: int) -> Search:
    return Boxes(space, options, Sketches(space, options, level)).search(partial(overview, space))
