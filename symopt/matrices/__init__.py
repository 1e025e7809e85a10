"""Symmetric matrices in the forms that a Hessian takes, behind one interface."""

from symopt.matrices.banded import Banded
from symopt.matrices.base import Symmetric
from symopt.matrices.dense import Dense
from symopt.matrices.implicit import Implicit
from symopt.matrices.low_rank import LowRank
from symopt.matrices.sparse import Pattern, Sparse, as_symmetric

__all__ = ["Banded", "Dense", "Implicit", "LowRank", "Pattern", "Sparse", "Symmetric", "as_symmetric"]
