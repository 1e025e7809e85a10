"""The driver, compiled once: it walks a table that describes loops, and moves strips to and from their kernels.

A table is a run of 64-bit words: for each loop a `Header`, its extents, then for each read and each write a `Place`
and its strides. The last axis is the one along a strip. One axis is cut into chunks, which threads may share.
A ragged loop has two axes, a length for each row, and for each place a list of where its rows begin.
"""

from __future__ import annotations

from enum import IntEnum

from symopt.backends.native.code import Code
from symopt.backends.native.kernels import PITCH, STRIP


class Header(IntEnum):
    NEXT = 0  # words to the next loop, or 0
    KERNEL = 1
    WIDTH = 2
    READS = 3
    WRITES = 4
    RANK = 5
    CHUNKS = 6
    CUT_AXIS = 7
    CHUNK_LENGTH = 8
    ROW_LENGTHS = 9  # 0 unless ragged


class Place(IntEnum):
    """A point's element is buffer[BASE + chunk·BASE_STEP + p], or with INDEX[p] for p if there is an INDEX.

    Here p = chunk·STEP + Σ stride·coordinate.
    """

    BUFFER = 0
    BASE = 1
    BASE_STEP = 2
    INDEX = 3
    STEP = 4
    ROW_STARTS = 5  # added to BASE; 0 unless ragged


def driver_ir(width: int) -> str:
    declarations: set[str] = set()
    functions = [_fetch(Code(declarations)), _deposit(Code(declarations), width), _chunk(Code(declarations))]
    return "\n".join([*functions, _run(Code(declarations)), *sorted(declarations)])


def _fetch(code: Code) -> str:
    """Where the kernel finds a strip: in the buffer if it can read whole vectors there, or else in a copy."""
    with code.when(code.let("icmp ne ptr %index, null"), "ptr %copy"):
        count = code.let(f"select i1 {code.integer('icmp eq', '%stride', 0)}, i64 1, i64 %count")
        with code.loop(0, count) as k:
            position = code.load("i64", "%index", code.integer("mul", k, "%stride"))
            code.store("double", code.load("double", "%data", position), "%copy", k)
    in_place = code.let(f"and i1 {code.integer('icmp eq', '%stride', 1)}, %whole")
    with code.when(code.let(f"or i1 {in_place}, {code.integer('icmp eq', '%stride', 0)}"), "ptr %data"):
        pass
    with code.loop(0, "%count") as k:
        code.store("double", code.load("double", "%data", code.integer("mul", k, "%stride")), "%copy", k)
    code.do("ret ptr %copy")
    return code.function("internal ptr @fetch(ptr %data, ptr %index, i64 %stride, i64 %count, ptr %copy, i1 %whole)")


def _deposit(code: Code, width: int) -> str:
    """Add a strip of results into a buffer. For a stride of 0 the strip holds the lanes of a sum."""

    def add(kind: str, position: str, k: str) -> None:
        target = code.offset("%data", position)
        code.store(kind, code.let(f"fadd {kind} {code.load(kind, target)}, {code.load(kind, '%strip', k)}"), target)

    with code.when(code.let("icmp ne ptr %index, null"), "void"), code.loop(0, "%count") as k:
        add("double", code.load("i64", "%index", code.integer("mul", k, "%stride")), k)
    whole = code.integer("and", "%count", -2 * width)
    vectored = code.let(f"select i1 {code.integer('icmp eq', '%stride', 1)}, i64 {whole}, i64 0")
    with code.loop(0, vectored, 2 * width) as k:
        add(f"<{2 * width} x double>", k, k)
    with code.loop(vectored, "%count") as k:
        add("double", code.integer("mul", k, "%stride"), k)
    code.do("ret void")
    return code.function("internal void @deposit(ptr %data, ptr %index, i64 %stride, i64 %count, ptr %strip)")


def _chunk(code: Code) -> str:
    """One chunk of one loop. `%space` holds the strips, then the input pointers, then the coordinates."""
    position, remaining = code.let("alloca i64"), code.let("alloca i64")
    head = {field: code.load("i64", "%loop", field.value) for field in Header}
    reads, rank = head[Header.READS], head[Header.RANK]
    places, inner = code.integer("add", reads, head[Header.WRITES]), code.integer("sub", rank, 1)
    extents = code.offset("%loop", len(Header))
    pointers = code.offset("%space", code.integer("mul", places, PITCH))
    coordinates, first_place = code.offset(pointers, reads), code.offset(extents, rank)
    skipped = code.integer("mul", "%chunk", head[Header.CHUNK_LENGTH])

    def extent(axis: str) -> str:
        whole = code.load("i64", extents, axis)
        cut = code.smaller(code.integer("sub", whole, skipped), head[Header.CHUNK_LENGTH])
        return code.let(f"select i1 {code.integer('icmp eq', axis, head[Header.CUT_AXIS])}, i64 {cut}, i64 {whole}")

    def by_row(address: str, otherwise: str | int) -> str:
        before = code.label
        with code.when(code.integer("icmp ne", address, 0)):
            row = code.integer("add", skipped, code.load("i64", coordinates))
            listed, inside = code.load("i64", code.let(f"inttoptr i64 {address} to ptr"), row), code.label
        return code.let(f"phi i64 [{otherwise}, %{before}], [{listed}, %{inside}]")

    def located(number: str) -> tuple[str, str, str]:
        """The data pointer, index pointer and stride of a place's current strip."""
        place = code.offset(first_place, code.integer("mul", number, code.integer("add", rank, len(Place))))
        field = {name: code.load("i64", place, name.value) for name in Place}
        strides = code.offset(place, len(Place))
        code.store("i64", code.integer("mul", "%chunk", field[Place.STEP]), position)
        with code.loop(0, rank) as axis:
            along = code.integer("mul", code.load("i64", coordinates, axis), code.load("i64", strides, axis))
            code.store("i64", code.integer("add", code.load("i64", position), along), position)
        base = code.integer("add", field[Place.BASE], code.integer("mul", "%chunk", field[Place.BASE_STEP]))
        base = code.integer("add", base, by_row(field[Place.ROW_STARTS], 0))
        at, direct = code.load("i64", position), code.integer("icmp eq", field[Place.INDEX], 0)
        base = code.integer("add", base, code.let(f"select i1 {direct}, i64 {at}, i64 0"))
        index = code.offset(code.let(f"inttoptr i64 {field[Place.INDEX]} to ptr"), at)
        data = code.offset(code.buffer("%buffers", field[Place.BUFFER]), base)
        return data, code.let(f"select i1 {direct}, ptr null, ptr {index}"), code.load("i64", strides, inner)

    def strip(number: str) -> str:
        return code.offset("%space", code.integer("mul", number, PITCH))

    code.store("i64", 1, remaining)
    with code.loop(0, inner) as axis:
        code.store("i64", code.integer("mul", code.load("i64", remaining), extent(axis)), remaining)
    rows, widest = code.load("i64", remaining), extent(inner)
    with code.loop(0, rows) as row:
        code.store("i64", row, remaining)
        with code.loop(1, rank) as back:
            axis, rest = code.integer("sub", inner, back), code.load("i64", remaining)
            code.store("i64", code.integer("urem", rest, size := extent(axis)), coordinates, axis)
            code.store("i64", code.integer("udiv", rest, size), remaining)
        length = by_row(head[Header.ROW_LENGTHS], widest)
        with code.loop(0, length, STRIP) as first:
            code.store("i64", first, coordinates, inner)
            count = code.smaller(code.integer("sub", length, first), STRIP)
            whole = code.integer("icmp eq", code.integer("and", count, code.integer("sub", head[Header.WIDTH], 1)), 0)
            with code.loop(0, reads) as number:
                data, index, stride = located(number)
                args = f"ptr {data}, ptr {index}, i64 {stride}, i64 {count}, ptr {strip(number)}, i1 {whole}"
                code.store("ptr", code.let(f"call ptr @fetch({args})"), pointers, number)
            kernel = code.let(f"inttoptr i64 {head[Header.KERNEL]} to ptr")
            code.do(f"call void {kernel}(ptr {pointers}, ptr {strip(reads)}, i64 {count})")
            with code.loop(reads, places) as number:
                data, index, stride = located(number)
                given = code.let(
                    f"select i1 {code.integer('icmp eq', stride, 0)}, i64 {head[Header.WIDTH]}, i64 {count}"
                )
                code.do(f"call void @deposit(ptr {data}, ptr {index}, i64 {stride}, i64 {given}, ptr {strip(number)})")
    code.do("ret void")
    return code.function("internal void @chunk(ptr %loop, ptr %buffers, i64 %chunk, ptr %space)")


def _run(code: Code) -> str:
    """With no counter, every loop in turn. With one, the chunks `counter`, `counter + step`, ... of the first loop."""
    current = code.let("alloca ptr")
    space = code.call("ptr", "c_malloc", ("i64", "%bytes"))
    with code.when(code.let(f"icmp eq ptr {space}, null"), "i64 1"):
        pass
    code.store("ptr", "%table", current)
    shared = code.let("icmp ne ptr %counter, null")
    code.declarations.add("declare void @c_free(ptr)")
    code.do("br label %again")
    code.begin("again")
    loop = code.load("ptr", current)
    chunks = code.load("i64", loop, Header.CHUNKS.value)
    with code.loop(0, chunks) as turn:
        before = code.label
        with code.when(shared):
            taken, taking = code.let("atomicrmw add ptr %counter, i64 %step monotonic"), code.label
        chunk = code.let(f"phi i64 [{turn}, %{before}], [{taken}, %{taking}]")
        with code.when(code.integer("icmp slt", chunk, chunks)):
            code.do(f"call void @chunk(ptr {loop}, ptr %buffers, i64 {chunk}, ptr {space})")
    following = code.load("i64", loop, Header.NEXT.value)
    code.store("ptr", code.offset(loop, following), current)
    code.do(f"br i1 {code.integer('icmp ne', following, 0)}, label %again, label %finished")
    code.begin("finished")
    code.do(f"call void @c_free(ptr {space})")
    code.do("ret i64 0")
    return code.function("i64 @run(ptr %table, ptr %buffers, i64 %bytes, ptr %counter, i64 %step)")
