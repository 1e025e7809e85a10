"""The native back end: kernels printed as LLVM IR, and one compiled driver that feeds them strips of operands."""

from symopt.backends.native.routine import prepare

__all__ = ["prepare"]
