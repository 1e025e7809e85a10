"""Checking expressions: from the syntax tree to shaped values over explicit indices."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from symopt.data.cells import is_number
from symopt.data.dates import elapsed_at
from symopt.errors import ModelError, Span, counted, did_you_mean
from symopt.ir.domain import constant_fault
from symopt.ir.nodes import ONE, Node, apply, const, make
from symopt.ir.problem import Array, Codes, Given, check_rank, new_index
from symopt.ir.recurrences import Recurrent
from symopt.ir.states import is_timed
from symopt.language import syntax
from symopt.language.check import builtins
from symopt.language.check.labels import codes_of, compares_rows, is_label
from symopt.language.check.namespace import Namespace
from symopt.language.check.products import matrix_chain
from symopt.language.check.samples import at_present, sampled, takes_time
from symopt.language.check.subscripts import Clauses, SubscriptChecker, possible, where
from symopt.language.check.values import Value, axes, axis, describe, elementwise, up_to

_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div", "div": "floordiv", "mod": "mod"}
_COMPARISONS = {"<": "lt", "<=": "le", ">": "lt", ">=": "le", "==": "eq", "!=": "ne"}
_USE_OF_LABELS = 'which can only be a subscript, as in a[group], or be compared, as in group == "control"'
_MAX_CALLS = 100_000  # of the user's functions in one statement; each is written out


class ExpressionChecker:
    """Checks the expressions of one statement."""

    def __init__(self, names: Namespace) -> None:
        self.names = names
        self.indices: dict[str, Node] = {}
        self.clauses: Clauses = ()  # the ranges, filters and constant branch conditions around the current place
        self.subscripts = SubscriptChecker(names.watched)
        self.is_timed = False  # whether there is a present time, at which a bare state is read
        self._guarded = False
        self._binders: dict[tuple[object, ...], Node] = {}
        self.arguments: dict[str, Value] = {}  # of the user's function whose body this is
        self._calls: list[syntax.Function] = []
        self._call_count = 0

    def value(self, expression: syntax.Expression) -> Value:
        value = self.value_or_labels(expression)
        if value.node.op == "element" and isinstance(value.node.value, Codes):
            raise ModelError(f"'{value.node.value.name}' holds labels, {_USE_OF_LABELS}", expression.span)
        return value

    def value_or_labels(self, expression: syntax.Expression) -> Value:
        match expression:
            case syntax.Number():
                return Value(const(expression.value))
            case syntax.Name():
                return at_present(self, self._name(expression), expression)
            case syntax.Subscript():
                return at_present(self, self._subscripted(expression), expression)
            case syntax.Sample():
                return sampled(self, expression)
            case syntax.Call(span, name, arguments) if takes_time(self, name):
                if len(arguments) != 1:
                    raise ModelError(f"'{name}' takes one argument, the time; subscripts go in [ ] before it", span)
                return sampled(self, syntax.Sample(span, syntax.Name(span, name), arguments[0]))
            case syntax.Text():
                if (elapsed := elapsed_at(expression.text, self.names.calendars.values())) is None:
                    raise ModelError(
                        f"text is a label, {_USE_OF_LABELS}; or a date, if a column has such", expression.span
                    )
                return Value(const(elapsed))
            case syntax.Call(name=name) if name in self.names.functions and name not in self.arguments:
                return self._expanded(self.names.functions[name], expression)
            case syntax.Chain(operators=(first, *_)) if first in _ARITHMETIC or first == "@":
                return self._arithmetic(expression)
            case syntax.Unary(operator="-"):
                return self.applied("neg", [self.value(expression.operand)], expression.span)
            case syntax.Power():
                return self.applied(
                    "pow", [self.value(expression.base), self.value(expression.exponent)], expression.span
                )
            case syntax.Call():
                return builtins.call(self, expression)
            case syntax.Reduction():
                return self._reduction(expression)
            case syntax.Conditional():
                return self._conditional(expression)
            case syntax.ArrayLiteral():
                return self._literal(expression)
        raise ModelError("a condition is not a number; write `if condition then 1 else 0`", expression.span)

    def timed_value(self, expression: syntax.Expression) -> Value:
        """In which a bare state is allowed, since the caller gives it a time or wants only its shape."""
        with self._restored():
            self.is_timed = True
            return self.value_or_labels(expression)

    def scalar(self, expression: syntax.Expression, role: str) -> Node:
        value = self.value(expression)
        if value.shape:
            raise ModelError(f"{role} must be a scalar, but this is {describe(value.shape)}", expression.span)
        return value.node

    def constant(self, expression: syntax.Expression, role: str) -> Node:
        node = self.scalar(expression, role)
        if node.varying:
            hint = "; the number of rows is len(column)" * (role == "a range")
            raise ModelError(f"{role} cannot depend on a variable{hint}", expression.span)
        return node

    def applied(self, op: str, operands: Sequence[Value], span: Span) -> Value:
        node = apply(op, *[operand.node for operand in operands])
        if node.args and not self._guarded and all(arg.op == "const" for arg in node.args) and node.op == op:
            raise ModelError(constant_fault(node), span)
        self.names.spans.setdefault(node, span)
        return elementwise(node, operands, span)

    def _name(self, name: syntax.Name) -> Value:
        if name.name in self.indices:
            return Value(self.indices[name.name])
        if name.name in self.arguments:
            return self.arguments[name.name]
        if name.name not in self.names.arrays and name.name in builtins.CONSTANTS:
            return Value(const(builtins.CONSTANTS[name.name]))
        return Value.whole(self.names.find(name.name, name.span, self.indices))

    def _expanded(self, function: syntax.Function, call: syntax.Call) -> Value:
        """The body of a user's function, which sees its arguments and the model's names, but no index of the caller."""
        if len(call.arguments) != len(function.parameters):
            wanted = f"{counted(len(function.parameters), 'argument')} ({', '.join(function.parameters)})"
            raise ModelError(f"'{function.name}' takes {wanted}, not {len(call.arguments)}", call.span)
        if function in self._calls:
            raise ModelError(f"'{function.name}' calls itself, and recursive functions are not supported", call.span)
        self._call_count += 1
        if self._call_count > _MAX_CALLS:
            raise ModelError(f"this makes more than {_MAX_CALLS:,} calls of the model's own functions", call.span)
        arguments = dict(zip(function.parameters, map(self.value_or_labels, call.arguments)))
        with self._restored():
            self.indices, self.arguments = {}, arguments
            self._calls.append(function)
            value = self.value(function.body)
            self._calls.pop()
        return value

    def _subscripted(self, subscript: syntax.Subscript) -> Value:
        name, span = subscript.name, subscript.span
        if name not in self.arguments or name in self.indices:
            return self._gathered(self.names.find(name, span, self.indices, subscripted=True), subscript.indices, span)
        argument = self.arguments[name]
        if argument.array is not None and not argument.transposed:
            return self._gathered(argument.array, subscript.indices, span)
        element = self.element(Given(name, span, argument.shape, argument.lows), subscript.indices, span)
        return Value(argument.at(*(place - (low - 1) for place, low in zip(element.args, argument.lows))))

    def element(self, array: Array, indices: Sequence[syntax.Expression], span: Span) -> Node:
        value = self._gathered(array, indices, span)
        if value.shape:
            raise ModelError(f"a subscript must be a scalar here, but this is {describe(value.shape)}", span)
        return value.node

    def _gathered(self, array: Array, indices: Sequence[syntax.Expression], span: Span) -> Value:
        """Subscripts that are arrays pick an element each, as in a[group]."""
        if len(indices) != len(array.shape):
            wanted = f"{len(array.shape) or 'no'} subscript{'s' * (len(array.shape) != 1)}"
            raise ModelError(f"'{array.name}' is {describe(array.shape)} and takes {wanted}, not {len(indices)}", span)
        subscripts = [self.subscript(array, number, index) for number, index in enumerate(indices)]
        for number, (subscript, index) in enumerate(zip(subscripts, indices)):
            node, clauses = self.names.over_elements(subscript, span) if subscript.shape else (subscript.node, ())
            self.subscripts.check(array, number, node, self.clauses + clauses, index.span)
        element = array.at(*(subscript.node for subscript in subscripts))
        if isinstance(array, Recurrent):
            self.names.spans.setdefault(element, span)
        return elementwise(element, subscripts, span)

    def subscript(self, array: Array, axis: int, index: syntax.Expression) -> Value:
        """Along a labelled axis, text and the values of a column are labels. An index is a place."""
        if isinstance(index, syntax.Text):
            if axis not in array.labels:
                raise ModelError(f"'{array.name}' has no labels; declare it as in `var a[group]`", index.span)
            place = codes_of(index.text, array.labels[axis], array.name, index.span)
            return Value(const(place + array.lows[axis] - 1))
        value = self.value_or_labels(index)
        if value.node.varying and is_timed(value.node):
            hint = "use interp(t, knots, values), or sum(if k - 1 <= t < k then u[k] else 0 for k in 1..n)"
            raise ModelError(f"a subscript cannot depend on the time or a state; {hint}", index.span)
        if value.node.varying:
            raise ModelError("a subscript cannot depend on a variable", index.span)
        if axis not in array.labels:
            return value
        if value.node.op == "const" and all(map(is_number, array.labels[axis])):  # as reports show it
            place = codes_of(value.node.value, array.labels[axis], array.name, index.span)
            return Value(const(place + array.lows[axis] - 1))
        if value.node.op != "element" or not value.node.args:
            return value
        codes = self.names.coded(value.node.value, array, axis, index.span)
        return Value(codes.at(*value.node.args) + (array.lows[axis] - 1), value.shape, value.lows)

    def _has_label(self, test: syntax.Chain) -> Value:
        other, text = test.operands[:2] if isinstance(test.operands[1], syntax.Text) else test.operands[1::-1]
        column = None if isinstance(other, syntax.Text) else self.value_or_labels(other)
        is_labels = column is not None and column.node.op == "element" and isinstance(column.node.value, Codes)
        if column is None or not (is_labels and isinstance(text, syntax.Text) and test.operators in (("==",), ("!=",))):
            raise ModelError("text can only be compared with a column of labels, by '==' or '!='", test.span)
        code = codes_of(text.text, column.node.value.levels, column.node.value.name, text.span)
        return self.applied(_COMPARISONS[test.operators[0]], [column, Value(const(code))], test.span)

    def _arithmetic(self, chain: syntax.Chain) -> Value:
        operands = [self.value(operand) for operand in chain.operands]
        total, k = operands[0], 0
        while k < len(chain.operators):
            end = k + 1
            while chain.operators[k] == "@" and chain.operators[end : end + 1] == ("@",):
                end += 1
            span = Span(chain.span.source, chain.span.start, max(chain.span.start, chain.operands[end].span.end))
            if chain.operators[k] == "@":
                total = matrix_chain(self.names, [total, *operands[k + 1 : end + 1]], span)
            else:
                total = self.applied(_ARITHMETIC[chain.operators[k]], [total, operands[end]], span)
            k = end
        return total

    def condition(self, expression: syntax.Expression) -> Value:
        if isinstance(expression, syntax.Unary) and expression.operator == "not":
            return self.applied("not", [self.condition(expression.operand)], expression.span)
        if isinstance(expression, syntax.Chain) and (joint := expression.operators[0]) in ("and", "or"):
            total = self.condition(expression.operands[0])
            for operand in expression.operands[1:]:
                with self._branch(total, joint == "and"):
                    following = self.condition(operand)
                total = self.applied(joint, [total, following], expression.span)
            return total
        if isinstance(expression, syntax.Chain) and expression.operators[0] in _COMPARISONS:
            if any(map(is_label, expression.operands)):
                return self._has_label(expression)
            if compares_rows(expression):
                sides = list(map(self.value_or_labels, expression.operands))
                return self.applied(_COMPARISONS[expression.operators[0]], sides, expression.span)
            total, left = Value(ONE), self.value(expression.operands[0])
            for operator, operand in zip(expression.operators, expression.operands[1:]):
                with self._branch(total, True):
                    right = self.value(operand)
                sides = [right, left] if operator[0] == ">" else [left, right]
                test = self.applied(_COMPARISONS[operator], sides, expression.span)
                total, left = self.applied("and", [total, test], expression.span), right
            return total
        raise ModelError("expected a condition, such as `x > 0`", expression.span)

    @contextmanager
    def _restored(self) -> Iterator[None]:
        saved = dict(self.indices), self.arguments, self.clauses, self._guarded, self.is_timed
        try:
            yield
        finally:
            self.indices, self.arguments, self.clauses, self._guarded, self.is_timed = saved

    @contextmanager
    def _branch(self, condition: Value, truth: bool) -> Iterator[None]:
        with self._restored():
            self._guarded |= condition.node is not ONE or not truth
            if not condition.shape:
                self.clauses += where(possible(condition.node, truth))
            yield

    def _conditional(self, expression: syntax.Conditional) -> Value:
        condition = self.condition(expression.condition)
        with self._branch(condition, True):
            then = self.value(expression.then)
        with self._branch(condition, False):
            otherwise = self.value(expression.otherwise)
        return self.applied("select", [condition, then, otherwise], expression.span)

    def _reduction(self, expression: syntax.Reduction) -> Value:
        if expression.name not in builtins.REDUCTIONS:
            hint = did_you_mean(expression.name, builtins.REDUCTIONS)
            raise ModelError(f"'{expression.name}' cannot be taken over a range{hint}", expression.span)
        guards = [clause for clause in self.clauses if clause.op == "where"]
        with self._restored():
            clauses = self.enter(expression.domain)
            body = self.value(expression.body)
        # Skip the whole reduction in a branch not taken, where its ranges may be huge or meaningless.
        outer = frozenset().union(body.node.free, *(clause.free for clause in clauses))
        clauses = (*(guard for guard in guards if guard.free <= outer), *clauses)
        node = builtins.reduced(expression.name, body.node, clauses)
        self.names.spans.setdefault(node, expression.span)
        return Value(node, body.shape, body.lows)

    def enter(self, domain: syntax.Domain) -> Clauses:
        """Bring a domain's indices into scope, and give its clauses."""
        depth = len(self.clauses)
        for clause in domain.clauses:
            self.bind(clause)
        if domain.condition is not None:
            condition = self.condition(domain.condition)
            if condition.shape or condition.node.varying:
                message = "a filter must be one condition on indices and parameters; use `if ... then ... else 0`"
                raise ModelError(message, domain.condition.span)
            self.clauses += where(condition.node)
        return self.clauses[depth:]

    def labels_of(self, clause: syntax.Clause) -> tuple[str, ...]:
        """The distinct values of the column that a clause names. There are none for a range."""
        if isinstance(clause.values, syntax.Range):
            return ()
        column = self.value_or_labels(clause.values).array if isinstance(clause.values, syntax.Name) else None
        if column is None or len(column.shape) != 1 or column.varying:
            raise ModelError("a dimension is a range, such as `1..n`, or a column of labels", clause.span)
        return self.names.levels(column)

    def bind(self, clause: syntax.Clause, is_dimension: bool = False) -> Node:
        """Bring one index into scope, and give its `over` clause."""
        if clause.index in self.indices:
            raise ModelError(f"the index '{clause.index}' is already in use here", clause.span)
        name = clause.index or axis(len(self.clauses)).value.name
        if isinstance(clause.values, syntax.Range):
            step = ONE if clause.values.step is None else self.constant(clause.values.step, "a step")
            limits = (self.constant(clause.values.start, "a range"), self.constant(clause.values.stop, "a range"), step)
            # Like ranges share an index, so that equal sums are one node and neighbouring ones share a loop.
            meaning = self._binders.setdefault((name, len(self.clauses), *limits), new_index(name, clause.span))
            over = make("over", (meaning, *limits))
        elif is_dimension or isinstance(self.value_or_labels(clause.values).array, Codes):
            over = up_to(meaning := new_index(name, clause.span), len(self.labels_of(clause)))
        else:
            members = self.value(clause.values)
            if len(members.shape) != 1 or members.node.varying:
                raise ModelError("expected a range such as `1..n`, or a constant vector", clause.values.span)
            over = up_to(new_index(name, clause.span), members.shape[0])
            meaning = members.at(over.args[0])
        if clause.index is not None:
            self.indices[clause.index] = meaning
        self.clauses += (over,)
        self.subscripts.check_size(self.clauses)
        return over

    def _literal(self, literal: syntax.ArrayLiteral) -> Value:
        shape, items = _flattened(literal)
        nodes = [self.scalar(item, "an entry of an array") for item in items]
        lows = (1,) * len(shape)
        if all(node.op == "const" for node in nodes):
            array = Given("list", literal.span, shape, lows)
            self.names.constants[array] = np.array([node.value for node in nodes]).reshape(shape)
            return Value.whole(array)
        position = sum((index - 1) * math.prod(shape[d + 1 :]) for d, index in enumerate(axes(len(shape))))
        assert isinstance(position, Node)
        return Value(chosen(position, nodes, 0, len(nodes)), shape, lows)


def _flattened(literal: syntax.ArrayLiteral) -> tuple[tuple[int, ...], list[syntax.Expression]]:
    shape: tuple[int, ...] = ()
    level: list[syntax.Expression] = [literal]
    while rows := [row for row in level if isinstance(row, syntax.ArrayLiteral)]:
        for row in level:
            if not isinstance(row, syntax.ArrayLiteral) or len(row.items) != len(rows[0].items):
                raise ModelError(f"each row of this array must have {len(rows[0].items)} entries", row.span)
        shape, level = (*shape, len(rows[0].items)), [item for row in rows for item in row.items]
    check_rank(len(shape), literal.span)
    return shape, level


def chosen(position: Node, nodes: list[Node], begin: int, end: int) -> Node:
    """nodes[position], as a balanced tree of branches."""
    if end - begin == 1:
        return nodes[begin]
    middle = (begin + end) // 2
    halves = chosen(position, nodes, begin, middle), chosen(position, nodes, middle, end)
    return apply("select", apply("lt", position, middle), *halves)
