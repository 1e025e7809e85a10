"""Files that hold one whole array: numpy's .npy and Matrix Market's .mtx."""

from __future__ import annotations

import io
import math
import re
from tokenize import TokenError
from typing import Any

import numpy as np

from symopt.data.request import Request, shown
from symopt.data.text import decode
from symopt.errors import ModelError, counted
from symopt.runtime import limits

_BANNER = re.compile(
    r"%%MatrixMarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|pattern)\s+"
    r"(general|symmetric|skew-symmetric)\s*",
    re.I | re.ASCII,
)
_NPY_VERSIONS = ((1, 0), (2, 0), (3, 0))
_MIRROR_SIGN = {"general": 0, "symmetric": 1, "skew-symmetric": -1}


def read_npy(raw: bytes, request: Request) -> np.ndarray:
    _check_request(request)
    file = io.BytesIO(raw)
    try:
        major, minor = np.lib.format.read_magic(file)
        if (major, minor) not in _NPY_VERSIONS:
            raise request.error(f"this is version {major}.{minor} of the .npy format, and only 1.0 to 3.0 are known")
        read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(file)
    except ModelError:
        raise
    except (ValueError, TypeError, SyntaxError, TokenError):
        raise request.error("this is not an array that numpy.save wrote") from None
    if dtype.kind not in "biuf":
        kind = "Python objects, which are never unpickled" if dtype.hasobject else f"values of type {dtype}"
        raise request.error(f"the array holds {kind}; save an array of real numbers")
    # Checked first, because numpy allocates whatever the header asks for.
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > len(raw) - file.tell():
        raise request.error(f"the file is too short for an array of shape {shape}")
    if 0 in shape:
        raise request.error(f"the array of shape {shape} is empty")
    with np.errstate(all="ignore"):
        array = np.asarray(np.load(io.BytesIO(raw), allow_pickle=False), dtype=np.float64, order="C")
    if np.isnan(array).any():
        raise request.error(f"the element {[int(at) + 1 for at in np.argwhere(np.isnan(array))[0]]} is NaN")
    return array


def read_matrix_market(raw: bytes, request: Request) -> Any:
    """A sparse or dense matrix. scipy.io.mmread is not used, because it reads `1,5` and `1D3` as 1."""
    _check_request(request)
    banner, *lines = decode(raw, request.file, request.span).text.split("\n")
    if not (found := _BANNER.fullmatch(banner)):
        raise request.error("the first line must declare a real matrix: %%MatrixMarket matrix coordinate real general")
    storage, field, symmetry = (word.lower() for word in found.groups())
    lines = [line for line in lines if line.lstrip()[:1] not in ("", "%")]
    sizes = lines[0].split() if lines else []
    if len(sizes) != (3 if storage == "coordinate" else 2) or not all(re.fullmatch("[0-9]{1,18}", n) for n in sizes):
        raise request.error("the line that gives the size of the matrix is missing or damaged")
    shape, sign = (int(sizes[0]), int(sizes[1])), _MIRROR_SIGN[symmetry]
    if not 0 < min(shape) <= max(shape) <= limits.MAX_STORED or (sign and shape[0] != shape[1]):
        raise request.error(f"a {symmetry} matrix of {shape[0]:,} by {shape[1]:,} is impossible or past the limit")
    if storage == "coordinate":
        return _sparse(
            _entries(lines[1:], int(sizes[2]), 2 if field == "pattern" else 3, request), shape, sign, request
        )
    count = shape[0] * (shape[0] + sign) // 2 if sign else shape[0] * shape[1]
    return _dense(_entries(lines[1:], count, 1, request)[:, 0], shape, sign)


def _entries(lines: list[str], count: int, width: int, request: Request) -> np.ndarray:
    if len(lines) != count:
        raise request.error(f"the size line promises {count:,} entries, but the file has {counted(len(lines), 'line')}")
    if count == 0:
        return np.empty((0, width))
    if (entries := _numbers(lines, width)) is not None:
        return entries
    lines = [line.replace("D", "e").replace("d", "e") for line in lines]  # Fortran's exponents
    if (entries := _numbers(lines, width)) is not None:
        return entries
    fault = next(index for index, line in enumerate(lines) if _numbers([line], width) is None)
    raise request.error(f"{shown(lines[fault])} should be {counted(width, 'number')}", f"entry {fault + 1}")


def _numbers(lines: list[str], width: int) -> np.ndarray | None:
    try:
        numbers = np.loadtxt(lines, comments=None, ndmin=2)
    except ValueError:
        return None
    return numbers if numbers.shape[1] == width and not np.isnan(numbers).any() else None


def _sparse(entries: np.ndarray, shape: tuple[int, int], sign: int, request: Request) -> Any:
    import scipy.sparse

    places = entries[:, :2]
    outside = ((places < 1) | (places > shape) | (places != np.floor(places))).any(axis=1)
    if outside.any():
        message = f"the row and column must lie in 1..{shape[0]} and 1..{shape[1]}"
        raise request.error(message, f"entry {int(outside.argmax()) + 1}")
    rows, columns = places.T.astype(np.int64) - 1
    if sign and (rows < columns).any() and (rows > columns).any():
        raise request.error("a symmetric matrix must list only one triangle")
    values = entries[:, 2] if entries.shape[1] == 3 else np.ones(len(entries))
    if sign:
        mirrored = rows != columns
        values = np.concatenate([values, sign * values[mirrored]])
        rows, columns = np.concatenate([rows, columns[mirrored]]), np.concatenate([columns, rows[mirrored]])
    return scipy.sparse.csr_array((values, (rows, columns)), shape=shape)


def _dense(values: np.ndarray, shape: tuple[int, int], sign: int) -> np.ndarray:
    """The format lists columns in turn; of a symmetric matrix, only their part in the lower triangle."""
    if not sign:
        return np.ascontiguousarray(values.reshape(shape, order="F"))
    matrix = np.zeros(shape)
    columns, rows = np.triu_indices(shape[0], k=int(sign < 0))
    matrix[columns, rows] = sign * values
    matrix[rows, columns] = values
    return matrix


def _check_request(request: Request) -> None:
    if len(request.columns) != 1 or request.columns[0].selector is not None:
        raise request.error('the file holds one whole array, so give it one name: `data A from "..."`')
    if request.drop_missing or request.decimal:
        raise request.error("`drop missing` and `decimal` apply to tables, not to a whole array")
