"""Sizes past which stratopt refuses or stops. docs/performance.md lists them for users."""

MAX_STRATA = 200  # cut from one size variable
MAX_CATEGORICAL_STRATA = 1_000_000
MAX_GRID = 20_000
MAX_DOCUMENT_BYTES = 512 * 2**20
MAX_REQUEST_BYTES = 64 * 2**20  # one line of `stratopt run`
MAX_MAGNITUDE = 1e100  # squares of sums of such values still fit a float
LEAST_RATE, COST_RANGE = 1e-6, (1e-30, 1e30)
MAX_ARCS = 2_000_000  # held by a search at once
MAX_DENSE_CUTS = 60_000  # up to which a proportional search may try every arc
MAX_WORK = 1e8  # arcs and labels that a search with no time_limit evaluates
TOLERANCE = 1e-9  # the widest gap that is called optimal
