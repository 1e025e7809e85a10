"""Steepest descent."""

from __future__ import annotations

from dataclasses import dataclass

from symopt.engines.methods.line_search.directions.base import Method, Proposer, Workspace


@dataclass(frozen=True, kw_only=True)
class Steepest(Method):
    """d = −M⁻¹g, the direction in which f falls fastest per unit of ‖d‖_M.

    Source: Cauchy (1847); Herberg, *Nonlinear Optimization*.
    """

    name = "steepest"
    length = "arbitrary"
    supports_bounds = True

    def direction_function(self, context: Workspace) -> Proposer:
        return context.downhill
