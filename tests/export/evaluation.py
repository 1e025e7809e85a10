"""Giving numbers to the derivatives' sympy objects and to their text."""

import functools
import itertools
import math
import re

import numpy as np
import sympy

import symopt
from symopt.export.to_sympy import If, MaxOver, MinOver
from symopt.ir.printer import Printer


def subscripts(array):
    return itertools.product(*(range(low, low + length) for low, length in zip(array.lows, array.shape)))


def free_elements(model):
    problem = model._compiled.problem
    elements = [(variable.name, at) for variable in problem.variables for at in subscripts(variable)]
    return list(itertools.compress(elements, problem.placement.free))


@functools.cache
def _function(kind, arity):
    symbols = sympy.symbols(f"u:{arity}")
    return sympy.lambdify(symbols, kind(*symbols), ["scipy", "numpy"])


class AtPoint:
    """A plain walk over a sympy expression. `subs` would also evaluate the branches that are not taken."""

    def __init__(self, model, definitions, x):
        built = model._compiled
        values = {array.name: value for array, value in built.objective.constants.items()} | built.unknowns.named(x)
        self.arrays = {
            name: (values[name], array.lows) for name, array in built.problem.arrays.items() if name in values
        }
        self.definitions = {str(symbol): formula for symbol, formula in definitions.items()}
        self.element = functools.cache(self.element)

    def element(self, name, at):
        if name in self.arrays:
            values, lows = self.arrays[name]
            if not all(0 <= k - low < length for k, low, length in zip(at, lows, np.shape(values))):
                return math.nan
            return float(values[tuple(k - low for k, low in zip(at, lows))] if at else values)
        if isinstance(formula := self.definitions[name], sympy.NDimArray):
            return float(formula[tuple(k - 1 for k in at)])
        return self.applied(formula, at)

    def applied(self, formula, at=()):
        return self.walk(formula.expr, dict(zip(formula.variables, at, strict=True))) if at else self.walk(formula, {})

    def walk(self, e, indices):
        if e.is_Symbol:
            return indices[e] if e in indices else self.element(e.name, ())
        if not e.args:
            return bool(e) if e.is_Boolean else float(e)
        if isinstance(e, sympy.Indexed):
            at = [self.walk(k, indices) for k in e.indices]
            return self.element(e.base.name, tuple(map(round, at))) if math.isfinite(sum(at)) else math.nan
        if isinstance(e, sympy.Piecewise):
            return next(self.walk(value, indices) for value, condition in e.args if self.walk(condition, indices))
        if isinstance(e, sympy.Sum | sympy.Product):
            return self.reduced(math.fsum if isinstance(e, sympy.Sum) else math.prod, e.function, e.limits, indices)
        if isinstance(e, MaxOver):
            pick = functools.partial(min if isinstance(e, MinOver) else max, default=float(e.empty))
            return self.reduced(pick, e.args[0].expr, [(*e.args[0].variables, *e.args[1:])], indices)
        if isinstance(e, sympy.ITE | If):
            return self.walk(e.args[1 if self.walk(e.args[0], indices) else 2], indices)
        args = [self.walk(arg, indices) for arg in e.args]
        plain = {
            sympy.Add: math.fsum,
            sympy.Mul: math.prod,
            sympy.And: all,
            sympy.Or: any,
            sympy.Max: max,
            sympy.Min: min,
        }
        if e.func in plain:
            return plain[e.func](args)
        with np.errstate(all="ignore"):
            return float(_function(e.func, len(args))(*map(np.float64, args)))

    def reduced(self, combine, term, limits, indices):
        if not limits:
            return self.walk(term, indices)
        index, first, last = limits[-1][0], *(self.walk(end, indices) for end in limits[-1][1:])
        assert last >= first - 1 and first % 1 == last % 1 == 0, "sympy would read this range differently"
        ranged = ({**indices, index: k} for k in range(int(first), int(last) + 1))
        return combine([self.reduced(combine, term, limits[:-1], inner) for inner in ranged])


def from_sympy(model, x):
    """The value, the gradient and the Hessian."""
    derivatives, elements = model.derivatives(), free_elements(model)
    at = AtPoint(model, derivatives.definitions, x)
    gradient = [at.applied(derivatives.gradient[name], k) for name, k in elements]
    hessian = np.zeros((model.n, model.n))
    for (row, (a, k)), (column, (b, m)) in itertools.combinations_with_replacement(enumerate(elements), 2):
        if (a, b) in derivatives.hessian:
            hessian[row, column] = hessian[column, row] = at.applied(derivatives.hessian[a, b], k + m)
    return at.applied(derivatives.objective), np.array(gradient), hessian


def gradient_from_text(model, text, params, x, weights):
    """Σ weight·gradient, from a model in which each printed formula is a `let`."""
    derivatives = model.derivatives()
    named, first = derivatives._named, derivatives._first
    write, lines = Printer(named.taken), [re.sub(r"m(in|ax)imize", "let old_objective =", text)]
    lines += [f"param {array.name} = {named.constants[array].tolist()}" for array in named.literals.values()]
    for array in (*named.needed_by(first), *first):
        if array.name not in model._compiled.problem.arrays:
            with write.indices.bound(array.indices):
                ranges = [f"{write(i)} in {k}..{k + n - 1}" for i, k, n in zip(array.indices, array.lows, array.shape)]
                lines.append(f"let {write.subscripted(array.name, ranges)} = {write(named.bodies[array])}")
    names = {partial.by[0].name: partial.name for partial in first}
    terms = (write.subscripted(names[name], list(map(str, at))) for name, at in free_elements(model))
    lines.append("minimize " + " + ".join(f"{float(w)!r}*{term}" for w, term in zip(weights, terms)))
    return symopt.loads("\n".join(lines), params, backend="numpy").value(x)


def exported(model):
    namespace = {}
    exec(compile(model.derivatives().numpy(), "exported.py", "exec"), namespace)
    return namespace
