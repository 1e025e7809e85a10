"""Seeded random models: the text, and the exact derivatives at one point from the generator's own tree."""

import itertools
import random
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tests.compiler import jets
from tests.compiler.jets import Jet, Unsuitable
from tests.compiler.random_indexing import COMPARISONS, Indexing
from tests.compiler.terms import (
    ELEMENT,
    Array,
    Term,
    branch,
    call,
    constant,
    elements,
    lazy_array,
    overflowing_forms,
    positive,
    power,
    reduction,
    remembered,
    total,
)

_MOST_READS = 2500  # the reference is slow, so a model that reads more array elements than this is passed over
_POSITIVE = ("log", "ln", "log2", "log10", "log1p", "sqrt", "gamma", "lgamma", "acosh", "arccosh")
_BOUNDED = ("asin", "acos", "atanh", "arcsin", "arccos", "arctanh", "tan")


class Case(NamedTuple):
    text: str
    params: dict
    x: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray
    features: set


def random_case(kind, seed, depth=3):
    """The first model of a seeded sequence that is well defined at its point, and curved in many of its unknowns.

    `kind` is "small", "large", "squares", "written_out", or the name of a function that the model must use.
    """
    generator = random.Random(f"{kind} {seed}")
    for _ in range(1000):
        try:
            case = Builder(generator, kind).build(depth)
        except (Unsuitable, OverflowError, ZeroDivisionError):
            continue
        if 2 * case.hessian.any(axis=0).sum() >= min(len(case.x), 100) > 0:
            return case
    raise AssertionError(f"no suitable model of the kind {kind}")


class Builder(Indexing):
    def __init__(self, generator, kind):
        super().__init__(generator)
        self.kind, self.params, self.point, self.arrays, self.lets, self.reads = kind, {}, [], [], [], 0
        self.length = generator.randint(150, 300) if kind == "large" else generator.randint(2, 6)

    def build(self, depth):
        self._declare_variables()
        terms = self._terms(depth)
        sense = self.choose(minimize=4, maximize=1)
        self.lines.append(f"{sense} " + "\n  + ".join(term.text for term in terms))
        exact = jets.reduce("sum", [term.at({}) for term in terms]).dense(len(self.point))
        return Case("\n".join(self.lines), self.params, np.array(self.point), *exact, self.features)

    def _terms(self, depth):
        if self.kind == "written_out":
            return [term for _ in range(3) for term in self._terms_of_one_shape()] + [self.term({}, 2)]
        if self.kind == "squares":
            return [self._squares(depth - 1) for _ in range(self.random.randint(1, 3))]
        if self.kind in jets.FUNCTIONS:
            whole = call("*", self._function({}, 1, self.length, self.kind), power(self._leaf({}, self.length), 2))
            return [total("sum", whole, self.length), power(self._function({}, 1, None, self.kind), 2)]
        first = self._reduction({}, depth + 1, None, "sum")
        return [first, *(self.term({}, depth) for _ in range(self.random.randint(0, 2)))]

    def _terms_of_one_shape(self):
        name, exponent = self.random.choice(["sin", "exp", "tanh", "abs"]), self.random.choice([1, 2, 3])
        for _ in range(self.random.randint(10, 20)):
            a, b, c = (self._read(self.random.choice(self.arrays), {}) for _ in range(3))
            yield call("*", self._number(), power(call("-", call(name, call("*", a, b)), c), exponent))

    def _declare_variables(self):
        if self.kind == "written_out":
            shapes = [()] * self.random.randint(45, 60)
        else:
            low, side = self.random.choice([-1, 0, 1, 2]), self.random.randint(2, 12 if self.kind == "large" else 3)
            others = [
                (),
                (),
                (range(low, low + 4),),
                (range(low, low + side), range(1, 4)),
                (range(1, self.length + 1),),
            ]
            shapes = [others[-1], *self.random.sample(others, self.random.randint(0, 3))]
            self.random.shuffle(shapes)
        for axes in shapes:
            self._declare_variable(axes)

    def _declare_variable(self, axes):
        name, known = self.fresh("x"), {}
        self.lines.append(f"var {name}" + f"[{', '.join(f'{axis[0]}..{axis[-1]}' for axis in axes)}]" * bool(axes))
        places = list(itertools.product(*axes))
        if self.choose(fixed=1, free=3) == "fixed":
            for place in self.random.sample(places, min(len(places), self.random.randint(1, 2))):
                known[place] = Jet(round(self.random.uniform(-1, 1), 2) * (self.random.random() < 0.8))
                self.lines.append(f"fix {name}{list(place) if place else ''} = {known[place].value}")
        for place in places:
            if place not in known:
                self.point.append(self.random.uniform(-1.2, 1.2))
                known[place] = jets.unknown(len(self.point) - 1, self.point[-1])
        self.arrays.append(Array(name, axes, known.__getitem__))

    def term(self, scope, depth, length=None):
        """A random scalar, or a vector of the given length."""
        if depth <= 0:
            return self._leaf(scope, length)
        scalar, nested = length is None, len(scope) < 3
        wide = self.kind != "large" or not scope
        kind = self.choose(
            arithmetic=6,
            power=3,
            function=3,
            rewritable=1.5,
            let=2,
            leaf=0.5,
            reduction=3 * (scalar and nested),
            whole_array=2 * (scalar and wide and nested),
            matrix_product=3 * (not scalar and wide),
            index_branch=1 * (scalar and bool(scope)),
            edge_branch=1 * (scalar and bool(scope)),
            value_branch=1 * scalar,
            domain_branch=1 * scalar,
        )
        return self._leaf(scope, length) if kind == "leaf" else getattr(self, f"_{kind}")(scope, depth, length)

    def _number(self):
        return constant(self.random.choice([2, 3, 0.5, -1, 1, round(self.random.uniform(-2, 2), 2)]))

    def _leaf(self, scope, length):
        if length is not None:
            axes = (range(1, length + 1),)
            array = self.random.choice([array for array in self.arrays + self.lets if array.axes == axes] or [None])
            array = array if array and self.random.random() < 0.85 else self._data(axes[0])
            return Term(array.name, lambda at: self._element(array, (at[ELEMENT],)))
        kind = self.choose(variable=8, number=1, data=1, index_value=0.5 * bool(scope))
        if kind == "index_value":
            index = self.random.choice(list(scope))
            return Term(f"({index}/{self.length})", lambda at: Jet(at[index] / self.length))
        if kind == "number":
            return self._number()
        array = self._data(range(1, 5)) if kind == "data" else self.random.choice(self.arrays + self.lets)
        return self._read(array, scope)

    def _data(self, axis):
        name, values = self.fresh("c"), [round(self.random.uniform(-2, 2), 1) for _ in axis]
        self.lines.append(f"param {name} = {values}")
        return Array(name, (axis,), lambda place: Jet(values[place[0] - 1]))

    def _element(self, array, place):
        self.reads += 1
        if self.reads > _MOST_READS:
            raise Unsuitable
        return array.element(place)

    def _read(self, array, scope, subscripts=None):
        subscripts = subscripts or [self.subscript(scope, axis) for axis in array.axes]
        text = array.name + f"[{', '.join(subscript.text for subscript in subscripts)}]" * bool(subscripts)
        return Term(text, lambda at: self._element(array, tuple(subscript.at(at) for subscript in subscripts)))

    def _operands(self, scope, depth, length):
        """Two terms, of which at least one has the given length."""
        terms = [self.term(scope, depth - 1, length), self.term(scope, depth - 1, self.random.choice([length, None]))]
        return self.random.sample(terms, 2)

    def _arithmetic(self, scope, depth, length):
        a, b = self._operands(scope, depth, length)
        symbol = self.random.choice("++--***/^")
        if symbol == "^":
            return call("^", positive(a), call("sin", b))
        if symbol == "-" and self.random.random() < 0.3:
            return call("*", Term(f"(-{a.text})", lambda at: jets.combination([-1], [a.at(at)])), b)
        return call(symbol, a, positive(b) if symbol == "/" and self.random.random() < 0.8 else b)

    def _power(self, scope, depth, length):
        base, exponent = (
            self.term(scope, depth - 1, length),
            self.random.choice([2, 2, 2, 2, 3, 4, 1, -1, -2, 1.5, -0.5]),
        )
        return power(base if exponent in (1, 2, 3, 4) else positive(base), exponent)

    def _function(self, scope, depth, length, name=None):
        name = name or self.random.choice([*jets.FUNCTIONS, *["abs", "min", "max", "exp", "log", "sqrt"] * 3])
        if name in jets.UNARY:
            inner = self.term(scope, depth - 1, length)
            if name in _BOUNDED:
                return call(name, call("*", constant(0.8), call("sin", inner)))
            return call(name, positive(inner) if name in _POSITIVE else inner)
        a, b = self._operands(scope, depth, length)
        if name == "huber":
            return call(name, call("-", a, b), constant(0.6))
        return call(name, a, positive(b) if name == "xlogy" else b)

    def _axes(self, scope):
        """Ranges for new indices, mostly those of an array. A large model has one long loop at a time."""
        axes = self.random.choice([array.axes for array in self.arrays if array.axes] or [(range(1, 4),)])
        if self.kind == "large":
            axes = (range(1, 4),) if scope else self.random.choice([axes, (range(1, self.length + 1),)])
        return (*axes, axes[0][:4]) if len(axes) == 1 and self.random.random() < 0.25 else axes

    def _reduction(self, scope, depth, length, name=None):
        name = name or self.choose(sum=6, prod=2, mean=0.5, norm=0.5, logsumexp=1, min=0.3, max=0.3)
        domain, inner = self.domain(scope, self._axes(scope))
        body = self.term(inner, depth - 1)
        if name == "prod" and self.kind == "large":
            body = call("+", constant(1), call("*", constant(0.05), body))
        return reduction(name, body, domain)

    def _rewritable(self, scope, depth, length):
        if length is None and len(scope) < 2 and self.random.random() < 0.2:
            domain, inner = self.domain(scope, self._axes(scope))
            return call("log", reduction("sum", call("exp", self.term(inner, depth - 1)), domain))
        a, b = (self.term(scope, depth - 1, length) for _ in range(2))
        return self.random.choice(overflowing_forms(a, b))

    def _squares(self, depth):
        """One part of a least-squares objective, perhaps weighted."""
        domain, inner = self.domain({}, self._axes({}))
        square = power(self.term(inner, depth), 2)
        weight = self.random.choice([None, constant(0.5), positive(self._read(self._data(range(1, 5)), inner))])
        return reduction("sum", call(self.random.choice("*/"), square, weight) if weight else square, domain)

    def _whole_array(self, scope, depth, length):
        length = self.random.choice([self.length, self.length, 3])
        name = self.choose(array_sum=3, array_prod=1, array_mean=1, array_norm=1, array_logsumexp=1, array_dot=2)
        vector = self.term(scope, depth - 1, length)
        if name != "array_dot":
            return total(name.removeprefix("array_"), vector, length)
        other = self.term(scope, depth - 1, length)
        return Term(f"dot({vector.text}, {other.text})", total("sum", call("*", vector, other), length).at)

    def _matrix_product(self, scope, depth, length):
        name, vector = self.fresh("A"), self.term(scope, depth - 1, self.length)
        storage = self.choose(dense_matrix=1 if length * self.length < 2000 else 0, sparse_matrix=1)
        generator = np.random.default_rng(self.random.getrandbits(32))
        matrix = generator.uniform(-1, 1, (length, self.length)).round(1)
        if storage == "sparse_matrix":
            matrix *= generator.random(matrix.shape) < min(0.5, 3 / self.length)
        transposed = self.choose(transposed=1, upright=3) == "transposed"
        stored = matrix.T if transposed else matrix
        self.params[name] = scipy.sparse.csr_array(stored) if storage == "sparse_matrix" else stored
        self.lines.append(f"param {name}")
        operand = remembered(lambda at: elements(vector, self.length, at))

        def row(at):
            weights, known = matrix[at[ELEMENT] - 1], operand(at)
            return jets.combination(weights[weights != 0], [known[column] for column in np.flatnonzero(weights)])

        return Term(f"({f'transpose({name})' if transposed else name} @ {vector.text})", row)

    def _let(self, scope, depth, length):
        """A new `let`, used twice here and open to later terms."""
        if length is not None:
            name, body = self.fresh("v"), self.term({}, depth - 1, length)
            self.lines.append(f"let {name} = {body.text}")
            array = lazy_array(name, (range(1, length + 1),), [ELEMENT], body)
            use = Term(name, lambda at: array.element((at[ELEMENT],)))
            uses = use, call("cos", use)
        else:
            axes = self._axes({}) if self.choose(array_let=2, scalar_let=1) == "array_let" else ()
            inner = {self.fresh("i"): axis for axis in axes}
            array = self._declare_let(inner, self.term(inner, depth - 1))
            uses = self._read(array, scope), self._read(array, scope)
        self.lets.append(array)
        return call(self.random.choice("*+"), *uses)

    def _declare_let(self, scope, body):
        name, clauses = self.fresh("r"), ", ".join(f"{index} in {axis[0]}..{axis[-1]}" for index, axis in scope.items())
        self.lines.append(f"let {name}{f'[{clauses}]' * bool(scope)} = {body.text}")
        return lazy_array(name, tuple(scope.values()), list(scope), body)

    def _index_branch(self, scope, depth, length):
        return branch(self.condition(scope), *self._operands(scope, depth, None))

    def _edge_branch(self, scope, depth, length):
        """Only the condition keeps a subscript in range."""
        index = self.random.choice(list(scope))
        array = self.random.choice([array for array in self.arrays + self.lets if array.axes] or [None])
        array = array or self._data(range(1, 3))
        axis, shift = array.axes[0], self.random.choice([-2, -1, 1, 2])
        subscript = Term(f"{index} + {shift}", lambda at: at[index] + shift)
        inside = Term(f"{axis[0]} <= {subscript.text} <= {axis[-1]}", lambda at: subscript.at(at) in axis)
        element = self._read(array, scope, [subscript, *(self.subscript(scope, other) for other in array.axes[1:])])
        a, b = self._operands(scope, depth, None)
        if self.random.random() < 0.5:
            return branch(inside, call("*", element, a), b)
        return branch(Term(f"not ({inside.text})", lambda at: not inside.at(at)), b, call("*", element, a))

    def _comparison(self, a, symbol, b):
        def holds(at):
            return COMPARISONS[symbol](jets.clear_of_kink(a.at(at).value - b.at(at).value), 0)

        return Term(f"{a.text} {symbol} {b.text}", holds)

    def _value_branch(self, scope, depth, length):
        symbol = self.random.choice(["<", "<=", ">", ">="])
        condition = self._comparison(self.term(scope, depth - 2), symbol, self._number())
        return branch(condition, *self._operands(scope, depth, None))

    def _domain_branch(self, scope, depth, length):
        """The branch that is not taken is NaN: directly, through a `let`, or inside a sum."""
        name, (argument, otherwise) = self.random.choice(["log", "sqrt"]), self._operands(scope, depth, None)
        kind = self.choose(nan_in_branch=2, nan_in_let=1, nan_in_sum=1)
        guarded = call(name, argument)
        if kind == "nan_in_let":
            array = self._declare_let(scope, guarded)
            guarded = self._read(array, scope, [Term(index, lambda at, index=index: at[index]) for index in scope])
        elif kind == "nan_in_sum":
            domain, inner = self.domain(scope, [range(1, 4)])
            body = call("*", guarded, self._leaf(inner, None))
            guarded = power(reduction("sum", body, domain), 2)
        return branch(self._comparison(argument, ">", constant(0.15)), guarded, otherwise)
