"""exp, log, sin and cos on vectors, good to about two units in the last place.

Each reduces its argument to a short interval and sums a Taylor series there.
"""

from __future__ import annotations

import math
import struct
import sys
from collections.abc import Sequence
from fractions import Fraction

from symopt.jit.code import VectorCode

_ROUNDER = 1.5 * 2**52  # adding it rounds to an integer, which is left in the low bits
_BIAS, _MANTISSA_BITS = 1023, 52
_MAX_REDUCED_ANGLE = 1e6  # multiples of a 33-bit piece of π/2 are exact up to here


def _pieces(digits: str, count: int) -> list[float]:
    """A number as a sum of doubles, all but the last of 33 bits, so that small multiples of them are exact."""
    rest, pieces = Fraction(digits), []
    for _ in range(count - 1):
        mantissa, exponent = math.frexp(rest)
        pieces.append(math.ldexp(round(mantissa * 2**33), exponent - 33))
        rest -= Fraction(pieces[-1])
    return [*pieces, float(rest)]


_LN2 = _pieces("0.69314718055994530941723212145817656807550013436", 2)
_HALF_PI = _pieces("1.57079632679489661923132169163975144209858469968755", 3)


def _polynomial(code: VectorCode, x: str, coefficients: Sequence[float]) -> str:
    """Estrin's scheme, whose chains of dependent operations are shorter than Horner's."""
    terms: list[str | float] = list(coefficients)
    while len(terms) > 1:
        terms = [
            code.fma(terms[k + 1], x, terms[k]) if k + 1 < len(terms) else terms[k] for k in range(0, len(terms), 2)
        ]
        x = code.op("fmul", x, x) if len(terms) > 1 else x
    return code.real(terms[0])


def _reduced(code: VectorCode, x: str, period: Sequence[float]) -> tuple[str, str, str]:
    """k + _ROUNDER, k and x − k·period for the nearest integer k."""
    shifted = code.fma(x, 1 / sum(period), _ROUNDER)
    k = code.op("fsub", shifted, _ROUNDER)
    for piece in period:
        x = code.fma(k, -piece, x)
    return shifted, k, x


def _power_of_two(code: VectorCode, shifted: str) -> str:
    return code.from_bits(code.bitwise("shl", code.bitwise("add", code.bits(shifted), _BIAS), _MANTISSA_BITS))


def _exponential_parts(code: VectorCode, x: str, least: float) -> tuple[str, str]:
    """p and k with eˣ = (1 + p)·2^k."""
    x = code.select(code.op("fcmp olt", x, least), least, x)
    x = code.select(code.op("fcmp ogt", x, 710.0), 710.0, x)
    _, k, r = _reduced(code, x, _LN2)
    return code.fma(code.op("fmul", r, r), _polynomial(code, r, [1 / math.factorial(n) for n in range(2, 14)]), r), k


def _halved(code: VectorCode, k: str) -> tuple[str, str]:
    """2^j and k − j. Two factors of 2^k reach the ends of the range of doubles."""
    half = code.fma(k, 0.5, _ROUNDER)
    return _power_of_two(code, half), code.op("fsub", k, code.op("fsub", half, _ROUNDER))


def exp(code: VectorCode, x: str) -> str:
    p, k = _exponential_parts(code, x, -746.0)
    if code.has_avx512:  # one instruction does the same
        operands = [(code.reals, own) for own in (code.op("fadd", p, 1.0), k, "poison")]
        return code.call(code.reals, "llvm.x86.avx512.mask.scalef.pd.512", *operands, ("i8", -1), ("i32", 4))
    first, rest = _halved(code, k)
    return code.op("fmul", code.fma(p, first, first), _power_of_two(code, code.op("fadd", rest, _ROUNDER)))


def expm1(code: VectorCode, x: str) -> str:
    p, k = _exponential_parts(code, x, -50.0)
    first, rest = _halved(code, k)
    less_one = code.op("fsub", first, _power_of_two(code, code.op("fsub", _ROUNDER, rest)))
    return code.op("fmul", code.fma(p, first, less_one), _power_of_two(code, code.op("fadd", rest, _ROUNDER)))


def _as_integer(value: float) -> int:
    return struct.unpack("q", struct.pack("d", value))[0]


def log(code: VectorCode, x: str, correction: str | float = 0.0) -> str:
    """With x = (1 + f)·2^e and s = f/(2 + f), log x = e·log 2 + 2·atanh s."""
    subnormal = code.op("fcmp olt", x, sys.float_info.min)
    bits = code.bits(code.select(subnormal, code.op("fmul", x, 2.0**54), x))
    moved = code.bitwise("add", bits, _as_integer(1.0) - _as_integer(math.sqrt(0.5)))
    mantissa = code.bitwise("add", code.bitwise("and", moved, 2**_MANTISSA_BITS - 1), _as_integer(math.sqrt(0.5)))
    biased = code.from_bits(code.bitwise("or", code.bitwise("lshr", moved, _MANTISSA_BITS), _as_integer(2.0**52)))
    e = code.op("fsub", biased, code.select(subnormal, 2.0**52 + _BIAS + 54, 2.0**52 + _BIAS))
    f = code.op("fsub", code.from_bits(mantissa), 1.0)
    s = code.op("fdiv", f, code.op("fadd", f, 2.0))
    z = code.op("fmul", s, s)
    tail = code.fma(z, _polynomial(code, z, [2 / (2 * n + 3) for n in range(10)]), code.op("fneg", f))
    small = code.fma(s, tail, code.fma(e, _LN2[1], correction))
    value = code.select(code.op("fcmp olt", x, math.inf), code.fma(e, _LN2[0], code.op("fadd", f, small)), x)
    return code.select(
        code.op("fcmp ogt", x, 0.0), value, code.select(code.op("fcmp oeq", x, 0.0), -math.inf, math.nan)
    )


def log1p(code: VectorCode, x: str) -> str:
    rounded = code.op("fadd", x, 1.0)
    lost = code.op("fsub", x, code.op("fsub", rounded, 1.0))
    return log(code, rounded, code.op("fdiv", lost, rounded))


def sin_and_cos(code: VectorCode, x: str) -> tuple[str, str]:
    shifted, _, r = _reduced(code, x, _HALF_PI)
    z = code.op("fmul", r, r)
    odd = _polynomial(code, z, [(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 9)])
    even = _polynomial(code, z, [(-1) ** n / math.factorial(2 * n) for n in range(1, 9)])
    sine, cosine = code.fma(code.op("fmul", r, z), odd, r), code.fma(z, even, 1.0)
    quadrant = code.bits(shifted)
    swapped = code.bitwise("icmp slt", code.bitwise("shl", quadrant, 63), 0)

    def signed(value: str, turns: str) -> str:
        sign = code.bitwise("shl", code.bitwise("and", turns, 2), 62)
        return code.from_bits(code.bitwise("xor", code.bits(value), sign))

    quick = (
        signed(code.select(swapped, cosine, sine), quadrant),
        signed(code.select(swapped, sine, cosine), code.bitwise("add", quadrant, 1)),
    )
    huge = code.op("fcmp ogt", code.intrinsic("llvm.fabs", x), _MAX_REDUCED_ANGLE)
    rarely, usual = code.call("i1", "llvm.expect.i1", ("i1", code.any(huge)), ("i1", 0)), code.label
    with code.when(rarely):
        slow = [code.select(huge, code.lanewise(name, x), value) for name, value in zip(("sin", "cos"), quick)]
        rare = code.label
    sine, cosine = (code.let(f"phi {code.reals} [{a}, %{usual}], [{b}, %{rare}]") for a, b in zip(quick, slow))
    return sine, cosine
