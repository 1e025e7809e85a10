"""Preconditioned gradient descent on a quadratic. Source: Herberg, *Nonlinear Optimization* lecture notes."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Callable
from typing import Literal

from numpy.typing import ArrayLike

from symopt.errors import ModelError, did_you_mean
from symopt.quadratic.conjugate import estimate_spectrum
from symopt.quadratic.iteration import Iterate, Solution, Stopping, StopRule
from symopt.quadratic.problem import Quadratic
from symopt.quadratic.spectrum import Spectrum, enclosing, plane_eigenvalues
from symopt.vectors import EPS

StepChoice = Literal["cauchy", "constant", "barzilai-borwein", "chebyshev"] | float
_STEP_NAMES = ("cauchy", "constant", "barzilai-borwein", "chebyshev")
_WIDENING = 1.05  # an estimated spectrum is too narrow, and an eigenvalue above it would be amplified
_MAX_CYCLE = 10_000  # Chebyshev steps; ordering them takes quadratic time

# From the curvature zᵀAz/zᵀMz along the present direction to the step.
_Stepper = Callable[[float], float]


def gradient_descent(
    quadratic: Quadratic,
    x0: ArrayLike | None = None,
    *,
    step: StepChoice = "cauchy",
    spectrum: Spectrum | None = None,
    preconditioner: object = None,
    rtol: float = 1e-10,
    atol: float = 0.0,
    stop: StopRule = "max",
    max_iter: int = 100_000,
    trace: bool = False,
) -> Solution:
    """x₊ = x + αz with z = M⁻¹(b − Ax), where `step` is α itself or one of:

    - "cauchy": the minimiser along z, rᵀz/zᵀAz.
    - "constant": 2/(λmin + λmax), the best fixed step.
    - "barzilai-borwein": the Cauchy step of the iteration before.
    - "chebyshev": cycles of ⌈√κ ln(2/ε)⌉ steps, for the reduction ε that the stopping rule asks for.

    `spectrum` bounds the eigenvalues of M⁻¹A, and is estimated if it is needed and not given. The other arguments
    are those of `conjugate_gradient`.
    """
    at = Iterate(quadratic, x0, preconditioner, Stopping(rtol, atol, stop, max_iter), trace)

    def bounds() -> Spectrum:
        if spectrum is not None:
            return spectrum
        estimate = estimate_spectrum(quadratic, preconditioner=preconditioner)
        return Spectrum(estimate.smallest / _WIDENING, estimate.largest * _WIDENING)

    choose = _stepper(step, bounds, at)
    seen: list[float] = []
    last_curvature = last_delta = 0.0
    while (verdict := at.verdict()) is None:
        product, delta = at.multiply(at.z), at.delta
        curvature = float(at.z.dot(product)) / delta
        if (verdict := at.unboundedness(curvature)) is not None:
            break
        seen.append(curvature)
        if step == "cauchy" and last_delta and not at.exact:
            seen += [value for value in plane_eigenvalues(last_curvature, curvature, delta / last_delta) if value > 0]
        alpha, last_curvature, last_delta = choose(curvature), curvature, delta
        at.advance(alpha, at.z, product, alpha * delta * (1 - alpha * curvature / 2))
    return at.solution(verdict, enclosing(seen))


def _stepper(step: StepChoice, bounds: Callable[[], Spectrum], at: Iterate) -> _Stepper:
    match step:
        case "cauchy":
            return lambda curvature: 1 / curvature
        case "barzilai-borwein":
            return _delayed_cauchy()
        case "constant":
            spectrum = bounds()
            return lambda _: 2 / (spectrum.smallest + spectrum.largest)
        case "chebyshev":
            return _chebyshev(bounds(), at)
    if isinstance(step, numbers.Real) and 0 < float(step) < math.inf:
        return lambda _: float(step)
    hint = did_you_mean(str(step), _STEP_NAMES)
    raise ModelError(f"step must be a positive number or one of {', '.join(_STEP_NAMES)}, not {step!r}{hint}")


def _delayed_cauchy() -> _Stepper:
    previous = 0.0

    def choose(curvature: float) -> float:
        nonlocal previous
        alpha, previous = 1 / (previous or curvature), curvature
        return alpha

    return choose


def _chebyshev(spectrum: Spectrum, at: Iterate) -> _Stepper:
    reduction = max(at.threshold / at.first, EPS) if at.threshold < at.first else 1.0
    count = math.ceil(math.sqrt(spectrum.condition) * math.log(2 / reduction))
    # Only a whole cycle is sure to lower the error, so it must fit within the limit.
    steps = itertools.cycle(spectrum.chebyshev_steps(int(max(1, min(count, at.max_iter, _MAX_CYCLE)))).tolist())
    return lambda _: next(steps)
