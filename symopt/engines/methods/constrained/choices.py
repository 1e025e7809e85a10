"""The methods for constraints as a user names them. This file is light, so that other models need not load the rest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from symopt.engines.methods.line_search.settings import Settings


@dataclass(frozen=True)
class InteriorPoint(Settings):
    """Primal-dual steps with a filter line search. `barrier` is the rule by which μ falls."""

    name: ClassVar[str] = "interior-point"
    barrier: Literal["adaptive", "monotone"] = "adaptive"


@dataclass(frozen=True)
class AugmentedLagrangian:
    """`inner` is the method for its subproblems, as a name or an object; by default Newton's, in a trust region."""

    name: ClassVar[str] = "augmented-lagrangian"
    inner: Any = None
