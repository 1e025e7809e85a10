"""Minimising φ(x) = ½xᵀAx − bᵀx + c, which is solving Ax = b, by conjugate gradients and gradient descent."""

from symopt.quadratic.conjugate import conjugate_basis, conjugate_directions, conjugate_gradient, estimate_spectrum
from symopt.quadratic.gradient import gradient_descent
from symopt.quadratic.iteration import Progress, Solution
from symopt.quadratic.problem import Minimizers, Quadratic
from symopt.quadratic.spectrum import Spectrum

__all__ = [
    "Minimizers",
    "Progress",
    "Quadratic",
    "Solution",
    "Spectrum",
    "conjugate_basis",
    "conjugate_directions",
    "conjugate_gradient",
    "estimate_spectrum",
    "gradient_descent",
]
