"""Several proxies under one target, which is then on the mean of their squared CVs."""

from dataclasses import replace

import numpy as np

from stratopt.allocation.strata import Strata, srs_variance
from stratopt.base.array_types import Floats
from stratopt.base.errors import InputError
from stratopt.designs.build import with_sections
from stratopt.designs.design import Design
from stratopt.designs.record import StratumTable

Proxies = dict[str, tuple[Floats, Floats]]  # each one's stratum means and variances


def blend_weights(proxies: Proxies, sizes: Floats) -> Floats:
    """What each one's variance counts for in the blend, which is on the first one's scale."""
    totals = {name: float(sizes @ means) for name, (means, _) in proxies.items()}
    if zero := [name for name, total in totals.items() if total == 0]:
        raise InputError(f"Proxy {zero[0]!r} totals 0, so it has no CV to weigh. Leave it out.")
    first = next(iter(totals.values()))
    return np.array([(first / total) ** 2 / len(totals) for total in totals.values()])


def blended(proxies: Proxies, sizes: Floats) -> tuple[Floats, Floats]:
    """The first proxy's means, and the blend's sds."""
    (means, variances), *others = proxies.values()
    if others:
        variances = blend_weights(proxies, sizes) @ [pair[1] for pair in proxies.values()]
    return means, np.sqrt(variances)


def with_proxy_figures(design: Design, proxies: Proxies, ddof: int) -> Design:
    """Each proxy's own CV, and simple random sampling blended as the design's variance is."""
    table = StratumTable(design)
    sizes, units = np.array([table.sizes, table.taken], np.float64)
    cvs, relative = {}, []
    for name, (means, variances) in proxies.items():
        strata = Strata(sizes, sizes * variances, means, units, units, units, table.response())
        total = sizes @ means
        cvs[name] = float(np.sqrt(strata.variance(units)) / abs(total))
        relative.append(srs_variance(strata, design.sample_size, ddof) / total**2)
    blend = float(np.mean(relative)) * (design.total or 0.0) ** 2
    return with_sections(replace(design, srs_variance=blend), proxy_cvs=cvs)
