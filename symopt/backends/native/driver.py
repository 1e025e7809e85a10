"""The driver, compiled once: it walks the tables that describe loops, and moves strips to and from their kernels.

A table is a run of 64-bit words: a `Header`, the loop's extents, then for each read and each write a `Place`
and its strides. There are at least two axes: the last runs along a strip, and the one before it from row to row. One
axis is cut into chunks, which threads may share. A ragged loop has two axes, a length for each row, and for each place
a list of where its rows begin.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import NamedTuple

from symopt.backends.native.kernels import PITCH, STRIP
from symopt.jit.code import Code


class Header(IntEnum):
    KERNEL = 0
    WIDTH = 1
    READS = 2
    WRITES = 3
    RANK = 4
    CUT_AXIS = 5
    CHUNK_LENGTH = 6
    ROW_LENGTHS = 7  # 0 unless ragged
    LONG_STRIP = 8  # the points in a strip, as long as a row has that many left


class Place(IntEnum):
    """A point's element is buffer[BASE + chunk·BASE_STEP + p], or with INDEX[p] for p if there is an INDEX.

    Here p = chunk·STEP + Σ stride·coordinate.
    """

    BUFFER = 0
    BASE = 1
    BASE_STEP = 2
    INDEX = 3
    STEP = 4
    ROW_STARTS = 5  # added to p; 0 unless ragged
    ASSIGNS = 6  # in place of adding; only with a stride of 1 and no INDEX


class Task(IntEnum):
    """Some chunks of one loop, for one thread."""

    LOOP = 0  # its table
    FIRST = 1
    LAST = 2  # which is left out
    PHASE = 3  # the first of the tasks that may run at once with it; all before that must be done
    PHASE_SIZE = 4


class Stop(IntEnum):
    TURN = 0
    CHUNK = 1
    STRIP = 2


class Ending(IntEnum):
    DONE = 0
    NO_MEMORY = 1
    NEEDS_GUARDS = 2


class _Cursor(IntEnum):
    """What is worked out for a place once in each plane of the last two axes."""

    DATA = 0
    INDEX = 1
    FIRST = 2  # p at the plane's corner
    ROW_STRIDE = 3
    STRIDE = 4
    ROW_STARTS = 5
    ROOM = 6  # for a read, the elements from DATA to the end of the buffer; for a write, ASSIGNS


class _Strip(NamedTuple):
    cursor: str
    data: str
    listing: str
    first: str
    stride: str
    own: str  # the place's strip in the work space


def work_space(places: int) -> int:
    """In bytes: a strip, a cursor and a pointer for each place, and room to align the first strip."""
    return 8 * (places * (PITCH + len(_Cursor) + 1) + 8)


def driver_ir(width: int) -> str:
    declarations: set[str] = set()
    functions = [_Chunk(Code(declarations), width).text(), _run(Code(declarations))]
    return "\n".join([*functions, *sorted(declarations)])


class _Chunk:
    """One chunk of one loop, from the strip `%from` on. They count from 1, and it returns 0 or the one that failed."""

    def __init__(self, code: Code, width: int) -> None:
        self.code, self.width, self.vector = code, width, f"<{width} x double>"
        self.total, self.rest, self.strips, self.along = (code.let("alloca i64") for _ in range(4))
        self.head = {field: code.load("i64", "%loop", field.value) for field in Header}
        self.reads, self.rank = self.head[Header.READS], self.head[Header.RANK]
        self.places = code.integer("add", self.reads, self.head[Header.WRITES])
        self.outer_axes, self.extents = code.integer("sub", self.rank, 2), code.offset("%loop", len(Header))
        self.cursors = code.offset("%space", code.integer("mul", self.places, PITCH))
        self.pointers = code.offset(self.cursors, code.integer("mul", self.places, len(_Cursor)))
        self.skipped = code.integer("mul", "%chunk", self.head[Header.CHUNK_LENGTH])

    def text(self) -> str:
        code = self.code
        code.store("i64", 0, self.strips)
        code.store("i64", 1, self.total)
        with code.loop(0, self.outer_axes) as axis:
            code.store("i64", code.integer("mul", code.load("i64", self.total), self._extent(axis)), self.total)
        rows, widest = self._extent(self.outer_axes), self._extent(code.integer("sub", self.rank, 1))
        with code.loop(0, code.load("i64", self.total)) as plane:
            with code.loop(0, self.places) as number:
                self._set_cursor(number, plane)
            with code.loop(0, rows) as row:
                self._row(row, self._by_row(self.head[Header.ROW_LENGTHS], row, widest))
        code.do("ret i64 0")
        return code.function("internal i64 @chunk(ptr %loop, ptr %buffers, i64 %chunk, ptr %space, i64 %from)")

    def _row(self, row: str, length: str) -> None:
        code, long = self.code, self.head[Header.LONG_STRIP]
        code.store("i64", 0, self.along)
        with code.repeated(lambda: code.integer("icmp slt", code.load("i64", self.along), length)):
            left = code.integer("sub", length, first := code.load("i64", self.along))
            count = code.select_of("i64", code.integer("icmp sge", left, long), long, code.smaller(left, STRIP))
            code.store("i64", code.integer("add", first, count), self.along)
            code.store("i64", number := code.integer("add", code.load("i64", self.strips), 1), self.strips)
            with code.when(code.integer("icmp sge", number, "%from")):
                self._strip(number, row, first, count)

    def _extent(self, axis: str) -> str:
        code, head = self.code, self.head
        whole = code.load("i64", self.extents, axis)
        cut = code.smaller(code.integer("sub", whole, self.skipped), head[Header.CHUNK_LENGTH])
        return code.select_of("i64", code.integer("icmp eq", axis, head[Header.CUT_AXIS]), cut, whole)

    def _by_row(self, address: str, row: str, otherwise: str) -> str:
        code, before = self.code, self.code.label
        with code.when(code.integer("icmp ne", address, 0)):
            at = code.integer("add", self.skipped, row)
            listed, inside = code.load("i64", code.let(f"inttoptr i64 {address} to ptr"), at), code.label
        return code.let(f"phi i64 [{otherwise}, %{before}], [{listed}, %{inside}]")

    def _set_cursor(self, number: str, plane: str) -> None:
        code, rank = self.code, self.rank
        words = code.integer("add", rank, code.integer("mul", number, code.integer("add", rank, len(Place))))
        place = code.offset(self.extents, words)
        field, strides = {name: code.load("i64", place, name.value) for name in Place}, code.offset(place, len(Place))
        code.store("i64", code.integer("mul", "%chunk", field[Place.STEP]), self.total)
        code.store("i64", plane, self.rest)
        with code.loop(0, self.outer_axes) as back:
            axis, rest = code.integer("sub", code.integer("sub", rank, 3), back), code.load("i64", self.rest)
            coordinate = code.integer("urem", rest, size := self._extent(axis))
            code.store("i64", code.integer("udiv", rest, size), self.rest)
            along = code.integer("mul", coordinate, code.load("i64", strides, axis))
            code.store("i64", code.integer("add", code.load("i64", self.total), along), self.total)
        base = code.integer("add", field[Place.BASE], code.integer("mul", "%chunk", field[Place.BASE_STEP]))
        array, cursor = code.member("%buffers", field[Place.BUFFER]), self._cursor(number)
        room, is_read = code.integer("sub", code.length_of(array), base), code.integer("icmp slt", number, self.reads)
        code.store("ptr", code.offset(code.data_of(array), base), cursor, _Cursor.DATA.value)
        for name, value in {
            _Cursor.INDEX: field[Place.INDEX],
            _Cursor.FIRST: code.load("i64", self.total),
            _Cursor.ROW_STRIDE: code.load("i64", strides, self.outer_axes),
            _Cursor.STRIDE: code.load("i64", strides, code.integer("sub", rank, 1)),
            _Cursor.ROW_STARTS: field[Place.ROW_STARTS],
            _Cursor.ROOM: code.select_of("i64", is_read, room, field[Place.ASSIGNS]),
        }.items():
            code.store("i64", value, cursor, name.value)

    def _cursor(self, number: str) -> str:
        return self.code.offset(self.cursors, self.code.integer("mul", number, len(_Cursor)))

    def _strip(self, strip_number: str, row: str, first: str, count: str) -> None:
        code, width = self.code, self.head[Header.WIDTH]
        padded = code.integer("and", code.integer("add", count, self.width - 1), -self.width)
        with code.loop(0, self.reads) as number:
            self._fetch(self._located(number, row, first), count, padded, code.offset(self.pointers, number))
        kernel = code.let(f"inttoptr i64 {self.head[Header.KERNEL]} to ptr")
        with code.loop(self.reads, self.places) as number:
            self._aim(
                self._located(number, row, first),
                code.integer("icmp eq", count, padded),
                code.offset(self.pointers, number),
            )
        has_failed = code.let(f"call i1 {kernel}(ptr {self.pointers}, i64 {count})")
        with code.when(has_failed, f"i64 {strip_number}"):
            pass
        with code.loop(self.reads, self.places) as number:
            strip = self._located(number, row, first)
            with code.when(code.let(f"icmp eq ptr {code.load('ptr', self.pointers, number)}, {strip.own}")):
                self._deposit(strip, count, width)

    def _located(self, number: str, row: str, first: str) -> _Strip:
        code, cursor = self.code, self._cursor(number)
        corner, row_stride, stride, starts = (code.load("i64", cursor, name.value) for name in list(_Cursor)[2:6])
        start = self._by_row(starts, row, code.integer("add", corner, code.integer("mul", row, row_stride)))
        data, index = (code.load("ptr", cursor, name.value) for name in (_Cursor.DATA, _Cursor.INDEX))
        own = code.offset("%space", code.integer("mul", number, PITCH))
        return _Strip(cursor, data, index, code.integer("add", start, code.integer("mul", first, stride)), stride, own)

    @contextmanager
    def _one_by_one(self, strip: _Strip, count: str) -> Iterator[tuple[str, str]]:
        """Each element in the buffer, with its place in the strip."""
        code = self.code
        with code.loop(0, count) as k:
            before, at = code.label, code.integer("add", strip.first, code.integer("mul", k, strip.stride))
            with code.when(code.let(f"icmp ne ptr {strip.listing}, null")):
                listed, inside = code.load("i64", strip.listing, at), code.label
            position = code.let(f"phi i64 [{at}, %{before}], [{listed}, %{inside}]")
            yield code.offset(strip.data, position), code.offset(strip.own, k)

    def _fetch(self, strip: _Strip, count: str, padded: str, pointer: str) -> None:
        """The kernel reads a strip in the buffer if it can take whole vectors there, or else in a copy."""
        code, is_still = self.code, self.code.integer("icmp eq", strip.stride, 0)
        room = code.load("i64", strip.cursor, _Cursor.ROOM.value)
        fits = code.integer("icmp sle", code.integer("add", strip.first, padded), room)
        is_run = code.let(f"and i1 {code.integer('icmp eq', strip.stride, 1)}, {fits}")
        is_direct = code.let(f"icmp eq ptr {strip.listing}, null")
        code.store("ptr", code.offset(strip.data, strip.first), pointer)
        with code.unless(code.let(f"and i1 {is_direct}, {code.let(f'or i1 {is_still}, {is_run}')}")):
            code.store("ptr", strip.own, pointer)
            with self._one_by_one(strip, code.select_of("i64", is_still, 1, count)) as (element, own):
                code.store("double", code.load("double", element), own)

    def _aim(self, strip: _Strip, is_whole: str, pointer: str) -> None:
        """Whole vectors that are assigned go straight to the buffer."""
        code = self.code
        assigns = code.integer("icmp ne", code.load("i64", strip.cursor, _Cursor.ROOM.value), 0)
        is_straight = code.let(f"and i1 {assigns}, {is_whole}")
        code.store("ptr", code.select_of("ptr", is_straight, code.offset(strip.data, strip.first), strip.own), pointer)

    def _deposit(self, strip: _Strip, count: str, width: str) -> None:
        """Add a strip of results into a buffer. For a stride of 0 the strip holds the lanes of a sum."""
        code, is_sum = self.code, self.code.integer("icmp eq", strip.stride, 0)
        is_direct = code.let(f"icmp eq ptr {strip.listing}, null")
        is_run = code.let(f"and i1 {code.integer('icmp eq', strip.stride, 1)}, {is_direct}")
        with code.when(is_run):
            self._deposit_run(strip, count)
        amounts = code.select_of("i64", is_sum, 1, count)
        with code.unless(is_run), self._one_by_one(strip, amounts) as (element, own):
            total = code.let(f"fadd double {code.load('double', element)}, {code.load('double', own)}")
            code.store("double", total, element)
            with code.when(code.let(f"and i1 {is_sum}, {code.integer('icmp ne', width, 1)}")):
                for lane in range(1, self.width):
                    total = code.let(f"fadd double {total}, {code.load('double', own, lane)}")
                code.store("double", total, element)

    def _deposit_run(self, strip: _Strip, count: str) -> None:
        code, vector, target = self.code, self.vector, self.code.offset(strip.data, strip.first)
        assigns = code.integer("icmp ne", code.load("i64", strip.cursor, _Cursor.ROOM.value), 0)
        whole = code.integer("and", count, -self.width)

        def put(kind: str, k: str) -> None:
            code.store(kind, code.load(kind, strip.own, k), target, k)

        def add(kind: str, k: str) -> None:
            code.store(
                kind, code.let(f"fadd {kind} {code.load(kind, target, k)}, {code.load(kind, strip.own, k)}"), target, k
            )

        for branch, write in ((code.when, put), (code.unless, add)):
            with branch(assigns):
                with code.loop(0, whole, self.width) as k:
                    write(vector, k)
                with code.loop(whole, count) as k:
                    write("double", k)


def _run(code: Code) -> str:
    """Do the tasks that no other thread has claimed. Thread 0 then waits for all to be done.

    Each thread begins a phase at its own share of it, so that it finds in its cache what it had there last time.
    `%progress` counts the tasks that are done, and then has a word to claim each by. If a kernel fails, `%stop` says
    where, and the next call goes on from there. Both are null for one thread with no kernel that can fail.
    """
    spare = code.let(f"alloca [{len(Stop) + 1} x i64]")
    code.store(f"[{len(Stop) + 1} x i64]", "zeroinitializer", spare)
    is_shared = code.let("icmp ne ptr %progress, null")
    stop = code.select_of("ptr", is_shared, "%stop", spare)
    done = code.select_of("ptr", is_shared, "%progress", code.offset(spare, len(Stop)))
    memory = code.call("ptr", "c_malloc", ("i64", "%bytes"))
    with code.when(code.let(f"icmp eq ptr {memory}, null"), f"i64 {Ending.NO_MEMORY}"):
        pass
    aligned = code.integer("and", code.integer("add", code.let(f"ptrtoint ptr {memory} to i64"), 63), -64)
    space = code.let(f"inttoptr i64 {aligned} to ptr")  # a vector that straddles two cache lines takes twice as long
    code.declarations.add("declare void @c_free(ptr)")
    with code.loop(code.load("i64", stop, Stop.TURN.value), "%count") as turn:
        number = _task_for(code, turn)
        with code.when(_claims(code, number, is_shared, code.load("i64", stop, Stop.STRIP.value))):
            with _failing_task(code, number, done, stop, space):
                code.store("i64", turn, stop, Stop.TURN.value)
                code.do(f"call void @c_free(ptr {memory})")
            code.let(f"atomicrmw add ptr {done}, i64 1 release")
    code.do(f"call void @c_free(ptr {memory})")
    with code.when(code.integer("icmp eq", "%thread", 0)):
        code.wait_until(done, "%count")
    code.do(f"ret i64 {Ending.DONE}")
    parameters = "ptr %tasks, i64 %count, i64 %bytes, ptr %buffers, ptr %progress, ptr %stop, i64 %thread, i64 %threads"
    return code.function(f"i64 @run({parameters})")


def _field(code: Code, number: str, field: Task) -> str:
    at = code.integer("add", code.integer("mul", number, len(Task)), field.value)
    return code.load("ptr" if field is Task.LOOP else "i64", "%tasks", at)


def _task_for(code: Code, turn: str) -> str:
    first, size = _field(code, turn, Task.PHASE), _field(code, turn, Task.PHASE_SIZE)
    ahead = code.integer("udiv", code.integer("mul", size, "%thread"), "%threads")
    return code.integer(
        "add", first, code.integer("urem", code.integer("add", code.integer("sub", turn, first), ahead), size)
    )


def _claims(code: Code, number: str, is_shared: str, failed_strip: str) -> str:
    is_open, before = code.let(f"and i1 {is_shared}, {code.integer('icmp eq', failed_strip, 0)}"), code.label
    with code.when(is_open):
        word = code.offset("%progress", code.integer("add", number, 1))
        was_free, inside = (
            code.integer("icmp eq", code.let(f"atomicrmw xchg ptr {word}, i64 1 monotonic"), 0),
            code.label,
        )
    return code.let(f"phi i1 [true, %{before}], [{was_free}, %{inside}]")


@contextmanager
def _failing_task(code: Code, number: str, done: str, stop: str, space: str) -> Iterator[None]:
    """Run a task. The block is for if it fails."""
    chunk, strip = code.offset(stop, Stop.CHUNK.value), code.offset(stop, Stop.STRIP.value)
    code.wait_until(done, _field(code, number, Task.PHASE))
    is_resumed, loop = code.integer("icmp ne", code.load("i64", strip), 0), _field(code, number, Task.LOOP)
    first = code.select_of("i64", is_resumed, code.load("i64", chunk), _field(code, number, Task.FIRST))
    with code.loop(first, _field(code, number, Task.LAST)) as k:
        arguments = f"ptr {loop}, ptr %buffers, i64 {k}, ptr {space}, i64 {code.load('i64', strip)}"
        code.store("i64", failed := code.let(f"call i64 @chunk({arguments})"), strip)
        with code.when(code.integer("icmp ne", failed, 0), f"i64 {Ending.NEEDS_GUARDS}"):
            code.store("i64", k, chunk)
            yield
