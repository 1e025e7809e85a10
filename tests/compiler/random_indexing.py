"""Random ranges, filters and subscripts, each as text and as a Python function of the indices."""

import operator

from tests.compiler.terms import Term

COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


class Indexing:
    """A scope is a dict from the name of each index to a range that holds all its values."""

    def __init__(self, random):
        self.random = random
        self.lines = []
        self.features = set()
        self._count = 0

    def fresh(self, stem):
        self._count += 1
        return f"{stem}{self._count}"

    def choose(self, **weights):
        """One of the keywords, which is recorded so that a test can see what the models cover."""
        (choice,) = self.random.choices(list(weights), list(weights.values()))
        self.features.add(choice)
        return choice

    def subscript(self, scope, axis):
        """An integer expression whose values all lie in the range `axis`."""
        if not scope or self.random.random() < 0.1:
            value = self.random.choice(axis)
            return Term(str(value), lambda at: value)
        i, j = self.random.choice(list(scope)[-2:]), self.random.choice(list(scope))
        kind = self.choose(shifted=8, reversed=1, strided=1, two_indices=1, indirect=2, wrapped=1, halved=0.5)
        if kind == "indirect":
            return self._indirect(i, scope[i], axis)
        core = {
            "reversed": Term(f"-{i}", lambda at: -at[i]),
            "strided": Term(f"2*{i}", lambda at: 2 * at[i]),
            "two_indices": Term(f"{i} + {j}", lambda at: at[i] + at[j]),
            "halved": Term(f"({i} + 9) div 2", lambda at: (at[i] + 9) // 2),
        }.get(kind, Term(i, lambda at: at[i]))
        ends = [core.at({j: scope[j][end], i: scope[i][end]}) for end in (0, -1)]
        shifts = range(axis[0] - min(ends), axis[-1] - max(ends) + 1)
        if shifts and kind != "wrapped":
            shift = 0 if 0 in shifts and self.random.random() < 0.5 else self.random.choice(shifts)
            return Term(core.text + f" + {shift}" * bool(shift), lambda at: core.at(at) + shift)
        shift = self.random.randrange(3) - min(ends)
        text = f"({core.text} + {shift}) mod {len(axis)} + {axis[0]}"
        return Term(text, lambda at: axis[(core.at(at) + shift) % len(axis)])

    def _indirect(self, index, values, axis):
        name, table = self.fresh("pick"), self.random.choices(axis, k=len(values))
        self.lines.append(f"param {name} = {table}")
        return Term(f"{name}[{index} + {1 - values[0]}]", lambda at: table[at[index] - values[0]])

    def domain(self, scope, axes):
        """`for ...` over parts of `axes`: the text, a function that lists the index values, and the inner scope."""
        clauses, scope = [], dict(scope)
        for axis in axes:
            index = self.fresh("i")
            clause, scope[index] = self._clause(scope, axis)
            clauses.append((index, clause))
        keep = self.condition(scope) if self.choose(filtered=1, unfiltered=3) == "filtered" else None

        def points(at):
            found = [at]
            for index, clause in clauses:
                found = [point | {index: value} for point in found for value in clause.at(point)]
            return [point for point in found if keep is None or keep.at(point)]

        text = ", ".join(f"{index} in {clause.text}" for index, clause in clauses)
        return Term(f"for {text}" + (f" if {keep.text}" if keep else ""), points), scope

    def _clause(self, scope, axis):
        low, high = axis[0], axis[-1] - self.random.choice([0, 0, min(1, len(axis) - 1)])
        kind = self.choose(plain_range=6, stepped=1.5, descending=0.5, empty=0.2, listed=0.5, ragged=4 * bool(scope))
        if kind == "ragged":
            outer, step = self.random.choice(list(scope)), self.random.choice([1, 1, 1, 2])
            by = f" by {step}" * (step > 1)
            if self.random.random() < 0.5:
                clause = Term(f"{outer}+1..{high}{by}", lambda at: range(at[outer] + 1, high + 1, step))
                return clause, range(scope[outer][0] + 1, max(high, scope[outer][0] + 1) + 1)
            clause = Term(f"{outer}-2..{outer}{by}", lambda at: range(at[outer] - 2, at[outer] + 1, step))
            return clause, range(scope[outer][0] - 2, scope[outer][-1] + 1)
        if kind == "listed":
            name, values = self.fresh("set"), self.random.sample(axis, min(3, len(axis)))
            self.lines.append(f"param {name} = {values}")
            return Term(name, lambda at: values), axis
        step = self.random.choice([2, 3])
        text, values = {
            "plain_range": (f"{low}..{high}", range(low, high + 1)),
            "stepped": (f"{low}..{high} by {step}", range(low, high + 1, step)),
            "descending": (f"{high}..{low} by -1", range(high, low - 1, -1)),
            "empty": (f"{low}..{low - 1}", ()),
        }[kind]
        return Term(text, lambda at: values), range(low, high + 1)

    def condition(self, scope):
        """A condition on the indices alone."""
        i, j = list(scope)[-1], self.random.choice(list(scope))
        bound, symbol = self.random.choice(scope[i]), self.random.choice(list(COMPARISONS))
        kind = self.choose(threshold=2, parity=1, pair=3 * (i != j), chained=1, logical=1)
        if kind == "logical":
            first, second = self.condition(scope), self.condition(scope)
            if self.random.random() < 0.5:
                return Term(f"({first.text} or {second.text})", lambda at: first.at(at) or second.at(at))
            return Term(f"({first.text} and not ({second.text}))", lambda at: first.at(at) and not second.at(at))
        return {
            "threshold": Term(f"{i} {symbol} {bound}", lambda at: COMPARISONS[symbol](at[i], bound)),
            "parity": Term(f"({i} + 10) mod 2 == 1", lambda at: at[i] % 2 == 1),
            "pair": Term(f"{i} {symbol} {j}", lambda at: COMPARISONS[symbol](at[i], at[j])),
            "chained": Term(f"{bound - 2} < {i} <= {bound + 1}", lambda at: bound - 2 < at[i] <= bound + 1),
        }[kind]
