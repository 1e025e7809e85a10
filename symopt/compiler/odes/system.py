"""Lowering the rates of one member of a system to a plan of their own.

Its variables are the states, the clock, and held values. Those stand for all that depends on the model's variables or
on the member, and events set them, as they do the initial values and the jumps.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symopt.backends.loops import Backend
from symopt.compiler.lowering import Lowering
from symopt.compiler.odes.crossings import Crossings
from symopt.compiler.odes.families import MEMBER, as_family, is_plain
from symopt.compiler.odes.rates import rates_of
from symopt.compiler.odes.switches import MIDDLE, Clauses, Stop, Switches
from symopt.compiler.stability import stabilised
from symopt.errors import ModelError
from symopt.integrator.system import Rates
from symopt.integrator.workspace import Action, Clock
from symopt.ir.evaluate import Evaluator, arrays_in
from symopt.ir.index_sets import POINT, Integers, Scope, check_stored, spread
from symopt.ir.nodes import CONDITIONS, Node, apply, rebuilt, transformed
from symopt.ir.problem import Array, Output, Variable, Watched, new_index
from symopt.ir.states import NOW, State, System, is_present, is_sample


class Feed(NamedTuple):
    """An event at each point of the scope. With no time it is at the start."""

    action: Action
    scope: Scope
    members: Integers
    slots: Integers | int
    amount: Node | None
    time: Node | None


class Layout(NamedTuple):
    """Where each element of a state lies: the members follow one another in it."""

    members: int
    offsets: dict[State, int]

    def located(self, state: State, places: Integers) -> tuple[Integers, Integers]:
        """The members and the slots."""
        members, within = np.divmod(places, state.size // self.members)
        return members, within + self.offsets[state]

    def element(self, member: int, slot: int) -> tuple[State, int]:
        state = next(state for state, offset in reversed(self.offsets.items()) if offset <= slot)
        return state, member * (state.size // self.members) + slot - self.offsets[state]


class LoweredSystem(NamedTuple):
    rates: Rates
    layout: Layout
    feeds: list[Feed]  # the first only gives the time at which each member starts
    crossings: Crossings | None


def lowered_system(system: System, constants: Watched, backend: Backend) -> LoweredSystem:
    return _System(system, constants).lowered(backend)


class _System:
    def __init__(self, system: System, constants: Watched) -> None:
        self._system, self._constants, self._at_point = system, constants, Evaluator(POINT, constants)
        family = as_family(system, constants)
        self._equations, self._family = family or system.equations, family[0].clauses[:1] if family else ()
        self._size, self._skipped = 0, len(self._family)
        self._states = {
            own: self._variable(own.shape[self._skipped :], own.lows[self._skipped :]) for own in system.states
        }
        offsets = {state: variable.offset for state, variable in self._states.items()}
        self._layout = Layout(system.states[0].shape[0] if family else 1, offsets)
        self._clock = {part: self._variable().at() for part in Clock}
        now = self._clock[Clock.START] + self._clock[Clock.FRACTION] * self._clock[Clock.LENGTH]
        self._inner: dict[object, Node] = {NOW: now, MIDDLE: self._clock[Clock.MIDDLE]}
        self._whole: dict[object, Variable] = {}
        self._feeds: list[Feed] = []

    def _variable(self, shape: tuple[int, ...] = (), lows: tuple[int, ...] = ()) -> Variable:
        variable = Variable("held", NOW.value.span, shape, lows, self._size)
        self._size += variable.size
        return variable

    def lowered(self, backend: Backend) -> LoweredSystem:
        self._feed_states()
        switches = Switches(self._family)
        settled = [switches.settled(own.rate, own.clauses, own.span) for own in self._equations]
        self._feed_switches(switches)
        outputs, slots = [], []
        for number, ((element, _, clauses, _), rate) in enumerate(zip(self._equations, settled)):
            rate = self._held(transformed(rate, stabilised, lambda node: node.varying), clauses)
            outputs.append(Output(str(number), rate * self._clock[Clock.LENGTH], own := clauses[self._skipped :]))
            inside, element = self._at_point.entered(own), self._held(element, clauses)
            slots.append(element.value.offset + spread(inside.place(element), inside.scope.shape))
        plan = Lowering(lambda body, _: body, self._constants, self._size).plan(outputs)
        groups = np.array(list(self._layout.offsets.values()))
        rates = rates_of(plan, np.concatenate(slots), groups, settled, self._system.tolerance, backend)
        return LoweredSystem(rates, self._layout, self._feeds, self._crossings(switches.steps))

    def _scope(self, clauses: Clauses, wanted: frozenset[Node] | None = None) -> Scope:
        scope = self._at_point.entered(clauses).scope
        if scope.size and wanted is not None:
            scope = scope.projected(wanted)[0]
        check_stored(scope.size)
        return scope if scope.shape else POINT

    def _members(self, scope: Scope) -> Integers:
        if MEMBER not in scope.indices:
            return np.zeros(scope.size, np.int64)
        return spread(scope.indices[MEMBER], scope.shape) - self._system.states[0].lows[0]

    def _feed(
        self, action: Action, scope: Scope, slots: Integers | int, amount: Node | None, time: Node | None
    ) -> None:
        if scope.size:
            self._feeds.append(Feed(action, scope, self._members(scope), slots, amount, time))

    def _feed_states(self) -> None:
        for state in self._system.states:
            scope, located = Scope.of(state, state.indices), self._layout.located(state, np.arange(state.size))
            if not self._feeds:
                self._check_starts()
                self._feeds.append(Feed(Action.BEGIN, scope, *located, None, state.start))
            self._feeds.append(Feed(Action.SET, scope, *located, state.initial, None))
        for element, amount, is_reset, clauses, _ in self._system.jumps:
            scope = self._scope(clauses)
            places = spread(Evaluator(scope, self._constants).place(element), scope.shape)
            located = self._layout.located(element.value, places)
            self._feeds.append(Feed(Action.SET if is_reset else Action.ADD, scope, *located, amount, element.args[-1]))

    def _check_starts(self) -> None:
        """The checker has seen to the elements that read each other, but others may share their steps too."""
        for own in (own for own in self._system.states if own.start.free - set(own.indices[: self._skipped])):
            if own.start.varying or np.ptp(Evaluator(Scope.of(own, own.indices), self._constants).value(own.start)):
                message = f"the elements of '{own.name}' are integrated together, so they must start at the same time"
                raise ModelError(message, own.span)

    def _feed_switches(self, switches: Switches) -> None:
        for time, clauses in dict.fromkeys(switches.times):
            self._feed(Action.STOP, self._scope(clauses, time.free | {MEMBER}), 0, None, time)
        scopes = {own.clauses: self._scope(own.clauses) for own in switches.updates}  # so that they share their times
        for held, amount, when, clauses in switches.updates:
            if held not in self._inner:
                self._inner[held] = self._variable().at()
            self._feed(Action.SET, scopes[clauses], self._inner[held].value.offset, amount, when)

    def _crossings(self, steps: Sequence[Stop]) -> Crossings | None:
        scopes = [(step, self._scope(clauses, step.free)) for step, clauses in dict.fromkeys(steps)]
        if not (found := [(step, scope, self._members(scope)) for step, scope in scopes if scope.size]):
            return None
        read = {array: self._constants[array] for step, _ in scopes for array in arrays_in(step) - {NOW.value}}
        return Crossings(found, self._layout.members, read)

    def _held(self, node: Node, clauses: Clauses) -> Node:
        """`node` in the plan's own variables."""
        if node in self._inner or (not node.varying and MEMBER not in node.free):
            return self._inner.get(node, node)
        key = node, tuple(clause for clause in clauses if clause.free & node.free)
        if key not in self._inner:
            if is_present(node):
                self._inner[key] = self._states[node.value].at(*node.args[self._skipped : -1])
            elif node.op in CONDITIONS and not node.varying:
                self._inner[key] = apply("ne", self._boxed(apply("select", node, 1, 0), clauses), 0)
            elif node.op == "element" or not node.varying:
                self._inner[key] = self._boxed(node, clauses)
            elif node.op == "reduce":
                self._inner[key] = rebuilt(node, [self._held(node.args[0], clauses + node.args[1:]), *node.args[1:]])
            else:
                self._inner[key] = rebuilt(node, [self._held(arg, clauses) for arg in node.args])
        return self._inner[key]

    def _boxed(self, node: Node, clauses: Clauses) -> Node:
        """A held array with an element for each value of the indices in `node`, or else for each of its array's."""
        ranges = {own.args[0]: own for own in clauses[self._skipped :] if own.op == "over" and own.args[0] in node.free}
        if all(map(is_plain, ranges.values())):
            shape = tuple(self._scope((over,)).size for over in ranges.values())
            lows = tuple(round(float(self._at_point.value(over.args[1]))) for over in ranges.values())
            return self._set(node, shape, lows, tuple(ranges)).at(*ranges)
        if is_sample(node) or MEMBER in node.free:
            raise ModelError("this needs plain ranges for the indices of a state at a given time", node.value.span)
        if (array := node.value) not in self._whole:
            indices = tuple(new_index("i") for _ in array.shape)
            self._whole[array] = self._set(array.at(*indices), array.shape, array.lows, indices)
        return self._whole[array].at(*node.args)

    def _set(self, amount: Node, shape: tuple[int, ...], lows: tuple[int, ...], indices: tuple[Node, ...]) -> Variable:
        variable, first = self._variable(shape, lows), self._system.states[0]
        members, low = first.shape[: self._skipped], first.lows[: self._skipped]
        every = Array("every member's", variable.span, members + shape, low + lows)
        scope = Scope.of(every, (MEMBER,) * self._skipped + indices) if every.shape else POINT
        self._feed(Action.SET, scope, variable.offset + np.arange(scope.size) % max(1, variable.size), amount, None)
        return variable
