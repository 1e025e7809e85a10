"""Between named variables and the flat vector of free unknowns."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from symopt.data.supplied import as_numbers
from symopt.errors import ModelError, did_you_mean
from symopt.ir.problem import Placement, Variable
from symopt.language.check.placement import check_bounds
from symopt.language.check.values import describe
from symopt.protocol import Bounds
from symopt.vectors import Mask, Vector

_ELEMENT = re.compile(r"(.+?)\[(.+)\]")


@dataclass(frozen=True, eq=False)
class Unknowns:
    variables: tuple[Variable, ...]
    placement: Placement

    @cached_property
    def by_name(self) -> dict[str, Variable]:
        return {variable.name: variable for variable in self.variables}

    @cached_property
    def _scalar_names(self) -> list[str]:
        """Empty unless all the variables are scalars."""
        return [] if any(variable.shape for variable in self.variables) else list(self.by_name)

    @cached_property
    def _free(self) -> Any:
        return slice(None) if self.placement.free.all() else self.placement.free

    @cached_property
    def bounds(self) -> Bounds | None:
        if self.placement.lower is None or self.placement.upper is None:
            return None
        lower, upper = self.placement.lower[self._free], self.placement.upper[self._free]
        return Bounds(lower, upper) if np.isfinite(lower).any() or np.isfinite(upper).any() else None

    @property
    def box(self) -> tuple[Vector, Vector]:
        """Copies of the lower and the upper bounds, infinite where there is none."""
        if self.bounds is None:
            return np.full(len(self.start), -math.inf), np.full(len(self.start), math.inf)
        return self.bounds.lower.copy(), self.bounds.upper.copy()

    @cached_property
    def start(self) -> Vector:
        return self._inside(self.placement.start[self._free])

    def _inside(self, x: Vector) -> Vector:
        return x if self.bounds is None else self.bounds.project(x)

    def find(self, name: Any) -> Variable:
        if (variable := self.by_name.get(str(name))) is None:
            raise ModelError(f"the model has no variable '{name}'{did_you_mean(str(name), self.by_name)}")
        return variable

    def everything(self, x: Vector, fixed: float | None = None) -> Vector:
        """`x` with the fixed variables put in, at their values or at `fixed`."""
        if isinstance(self._free, slice):
            return x
        whole = self.placement.start.copy() if fixed is None else np.full(len(self._free), fixed)
        whole[self._free] = x
        return whole

    def named(self, x: Vector, fixed: float | None = None) -> dict[str, Any]:
        """Each variable as a float, or as an array of its shape."""
        whole = self.everything(x, fixed)
        if self._scalar_names:
            return dict(zip(self._scalar_names, whole.tolist()))
        return {v.name: v.part_of(whole) if v.shape else float(whole[v.offset]) for v in self.variables}

    def label(self, number: int) -> str:
        """The name of a free unknown, such as `u[0, 3]`."""
        position = number if isinstance(self._free, slice) else int(np.flatnonzero(self._free)[number])
        variable = next(v for v in self.variables if position < v.offset + v.size)
        return variable.label(position - variable.offset)

    def start_from(self, x0: Any) -> Vector:
        """From a flat vector, a result, or values for variables or elements (`"x[3]"`); moved inside the bounds."""
        if x0 is None:
            return self.start
        x0 = getattr(x0, "variables", x0)
        if not hasattr(x0, "keys"):
            flat = np.atleast_1d(as_numbers("x0", x0, allow_infinite=False))
            if flat.shape != self.start.shape:
                raise ModelError(f"x0 must be {describe(self.start.shape)} or a mapping, not {describe(flat.shape)}")
            return self._inside(flat)
        whole = self.placement.start.copy()
        for name, value in x0.items():
            part = self._part(str(name), whole)
            part[...] = _fitting(f"x0['{name}']", value, part.shape, allow_infinite=False)
        return self._inside(whole[self._free])

    def unstarted(self, x0: Any) -> Mask:
        """The free unknowns of a fit that have no start, in the model or in `x0`."""
        if self.placement.unstarted is None:
            return np.zeros(len(self.start), bool)
        return self.placement.unstarted[self._free] & ~self.given_in(x0) & np.less(*self.box)

    def given_in(self, x0: Any) -> Mask:
        """The free unknowns that `x0` has starts for."""
        x0 = getattr(x0, "variables", x0)
        whole = np.full(len(self.placement.free), not (x0 is None or hasattr(x0, "keys")))
        for name in x0.keys() if hasattr(x0, "keys") else ():
            self._part(str(name), whole)[...] = True
        return whole[self._free]

    def _part(self, name: str, whole: Any) -> Any:
        if not (match := _ELEMENT.fullmatch(name)):
            return self.find(name).part_of(whole)
        variable = self.find(match[1].strip())
        subscripts = match[2].split(",") if len(variable.shape) != 1 else [match[2]]
        places = [_place(variable, axis, text.strip()) for axis, text in zip(range(len(variable.shape)), subscripts)]
        if len(subscripts) != len(variable.shape) or not all(0 <= k < n for k, n in zip(places, variable.shape)):
            raise ModelError(f"'{variable.name}' has no element {name}")
        return variable.part_of(whole)[tuple(slice(k, k + 1) for k in places)].reshape(())

    def overridden(self, x0: Mapping[str, Any], bounds: Mapping[str, Any]) -> Unknowns:
        """With other starts, and with bounds given as (lower, upper), where None means none."""
        placement = self.placement
        if bounds:
            lower, upper = np.full(len(placement.free), -math.inf), np.full(len(placement.free), math.inf)
            for name, pair in bounds.items():
                variable = self.find(name)
                if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
                    raise ModelError(f"bounds['{name}'] must be a pair (lower, upper)")
                for side, limit in zip((lower, upper), pair):
                    if limit is not None:
                        variable.part_of(side)[...] = _fitting(f"bounds['{name}']", limit, variable.shape)
                check_bounds(variable, variable.part_of(lower), variable.part_of(upper), None)
            placement = dataclasses.replace(placement, lower=lower, upper=upper)
        if x0:
            placement = dataclasses.replace(placement, start=self.everything(self.start_from(x0)))
        return Unknowns(self.variables, placement)


def _place(variable: Variable, axis: int, subscript: str) -> int:
    """From a label or a number; -1 if it is neither."""
    if (label := subscript.strip("\"'")) in variable.labels.get(axis, ()):
        return variable.labels[axis].index(label)
    return int(subscript) - variable.lows[axis] if re.fullmatch(r"-?\d{1,18}", subscript) else -1


def _fitting(name: str, value: Any, shape: tuple[int, ...], allow_infinite: bool = True) -> Vector:
    numbers = as_numbers(name, value.toarray() if hasattr(value, "toarray") else value, allow_infinite)
    if numbers.shape not in ((), shape):
        raise ModelError(f"{name} must be {describe(shape)}, not {describe(numbers.shape)}")
    return numbers
