"""`spares`: the units that come next after a recorded sample."""

from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.checks import whole
from stratopt.base.errors import InputError
from stratopt.base.public_edge import public

from .lottery import finalists_rows
from .record import as_record
from .redraw import redraw
from .schemes import places
from .select import check_names, pieces_of, row_numbering


@public
def spares(frame: Any, draw: Any, count: int) -> pd.DataFrame:
    """The next `count` units of each stratum, with their `stratum` and their order as `spare`."""
    record, count = as_record(draw), whole("count", count)
    if record["method"] != "srs":
        raise InputError("A systematic draw has no next unit. Draw with method='srs' for spares.")
    pieces, prefix = pieces_of(frame, record["design"]["settings"]), record["prefix"]
    check_names(pieces.header, prefix, ["spare"])
    _, found, options = redraw(pieces, record, count)
    taken = np.array(record["strata"]["sample_size"])
    ranked = found.finalists.lowest(np.where(taken > 0, taken + count, 0))
    stratum = found.finalists.stratum[ranked]
    order = places(stratum) - taken[stratum - 1] + 1
    chosen, added = ranked[order > 0], {"stratum": stratum, "spare": order}
    table = finalists_rows(pieces, found, np.sort(chosen), options)
    table = table.iloc[np.argsort(np.argsort(chosen))]
    numbering = row_numbering(pieces, found.rows[chosen], options.row_column)
    return table.assign(**{prefix + k: v[order > 0] for k, v in added.items()}, **numbering)
