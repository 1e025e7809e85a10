"""Symmetric matrices in the forms that a Hessian takes, behind one interface."""

from symopt.linalg.banded import Banded
from symopt.linalg.base import Symmetric
from symopt.linalg.dense import Dense
from symopt.linalg.implicit import Implicit
from symopt.linalg.low_rank import LowRank
from symopt.linalg.sparse import Pattern, Sparse, as_symmetric

__all__ = ["Banded", "Dense", "Implicit", "LowRank", "Pattern", "Sparse", "Symmetric", "as_symmetric"]
