"""Values in groups: dealing them out, finding one among its group's, and each group's digest."""

import numpy as np

from .hashing import scramble
from .jit import Floats, Ints, Records, brief, kernel


@kernel
def deal(values: Records, group: Ints, places: Ints, out: Records) -> None:
    """Put each value at its group's next place in `out`. `places` start at each group's first."""
    for i in range(len(values)):
        out[places[group[i]]] = values[i]
        places[group[i]] += 1


@kernel
def count_below(values: Floats, starts: Ints, group: Ints, wanted: Floats, out: Ints) -> None:
    """out[i] gets the first place in group[i], whose values rise, with at least wanted[i]."""
    for i in range(len(wanted)):
        place, width = starts[group[i]], starts[group[i] + 1] - starts[group[i]]
        while width > 1:
            half = width >> 1
            if values[place + half - 1] < wanted[i]:
                place += half
            width -= half
        out[i] = place + 1 if width and values[place] < wanted[i] else place


@kernel
def merge_places(parts: Ints, cells: Records, middle: int, places: Ints) -> int:
    """Number the distinct (part, cell) pairs of two rising lists, which meet at `middle`."""
    i, j, count, last = 0, middle, 0, 0
    while i < middle or j < len(parts):
        if j == len(parts) or (i < middle and (parts[i], cells[i]) <= (parts[j], cells[j])):
            taken = i
            i += 1
        else:
            taken = j
            j += 1
        if count == 0 or parts[taken] != parts[last] or cells[taken] != cells[last]:
            count += 1
        places[taken], last = count - 1, taken
    return count


@brief
def fill_digests(values: Floats, counts: Floats, starts: Ints, out: Records) -> None:
    """`hashing.digest` of each group's values."""
    for group in range(len(out)):
        members, total = values[starts[group] : starts[group + 1]], np.uint64(0)
        weights = counts[starts[group] : starts[group + 1]]
        if len(counts):
            for i in range(len(members)):
                bits = np.float64(members[i] + 0.0).view(np.uint64)
                total += scramble(bits) * np.uint64(weights[i])
        else:
            for i in range(len(members)):
                total += scramble(np.float64(members[i] + 0.0).view(np.uint64))
        out[group] = total
