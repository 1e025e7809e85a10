"""Drawing starts. Each depends only on the seed and its own number, so any worker draws the same one."""

from __future__ import annotations

import math

import numpy as np

from symopt.engines.scaling import scale
from symopt.pipeline.compiled import CompiledModel
from symopt.vectors import Vector

_SPREAD = 2.0  # of a variable's size
_DECADES = 1e3  # positive bounds further apart than this are sampled evenly in the logarithm
_NO_REAL_BOUND = 1e19  # modellers write 1e20 for infinity
_DRAWS = 20


def drawn_start(model: CompiledModel, centre: Vector, seed: int, number: int) -> Vector:
    """Start 0 is `centre`. A draw outside the domain is made again, in the end ever nearer to `centre`."""
    if number == 0:
        return centre
    random, (lower, upper) = np.random.default_rng([seed, number]), model.unknowns.box
    for attempt in range(_DRAWS):
        with np.errstate(all="ignore"):
            reach = 0.5 ** max(0, attempt - _DRAWS // 2)
            x = np.clip(centre + reach * (_draw(random, centre, lower, upper) - centre), lower, upper)
            rows = np.empty(0) if model.constraints is None else model.constraints.values(x)
            if math.isfinite(model.objective.value(x)) and np.isfinite(rows).all():
                break
    return x


def _draw(random: np.random.Generator, centre: Vector, lower: Vector, upper: Vector) -> Vector:
    around = centre + _SPREAD * scale(centre) * random.standard_normal(len(centre))
    around = np.where(around < lower, 2 * lower - around, np.where(around > upper, 2 * upper - around, around))
    share = random.random(len(centre))
    in_decades = (lower > 0) & (upper > _DECADES * lower)
    between = np.where(in_decades, lower ** (1 - share) * upper**share, lower + share * (upper - lower))
    return np.where((lower > -_NO_REAL_BOUND) & (upper < _NO_REAL_BOUND), between, around)
