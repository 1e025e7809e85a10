"""Results as CSV and npz."""

from __future__ import annotations

import csv
import io
import itertools
import math
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from symopt.ir.problem import Variable
from symopt.pipeline.unknowns import Unknowns
from symopt.report.constraints import STATES as ROW_STATES
from symopt.report.constraints import Standing
from symopt.report.findings import STATISTICS, Findings, further_figures
from symopt.report.records import FORMAT_VERSION
from symopt.report.solved import Solved
from symopt.report.variables import STATES, Elements

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def write_rows(file: BinaryIO, rows: Iterable[Sequence[Any]]) -> None:
    text = io.TextIOWrapper(file, encoding="utf-8", newline="")
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    text.detach()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_FORMULA_MARKS) else value  # or a spreadsheet would run it
    return "" if isinstance(value, float) and math.isnan(value) else value


def labels(variables: Iterable[Variable]) -> Iterator[str]:
    """The name of every element, in order."""
    for variable in variables:
        ranges = (map(str, variable.subscripts(axis)) for axis in range(len(variable.shape)))
        for subscripts in itertools.product(*ranges):
            yield f"{variable.name}[{', '.join(subscripts)}]" if subscripts else variable.name


def elements_of(result: Solved, unknowns: Unknowns) -> Elements:
    return Elements.at(unknowns, result.x, result.fit)


def write_csv(
    file: BinaryIO, result: Solved, unknowns: Unknowns, standing: Standing | None, findings: Findings
) -> None:
    """Constraints add two columns, and a row each after those of the variables. So do a fit's further figures."""
    values, errors, states, *_ = elements_of(result, unknowns)
    header, rows = ["variable", "value", "stderr", "state"], list[Iterable[Sequence[Any]]]()
    columns: list[Iterable[Any]] = [
        labels(unknowns.variables),
        values.tolist(),
        itertools.repeat(None) if errors is None else errors.tolist(),
        (STATES[state] for state in states.tolist()),
    ]
    if standing is not None:
        header += ["multiplier", "slack"]
        of_bounds = np.concatenate([np.ravel(result.multipliers[variable.name]) for variable in unknowns.variables])
        columns += [of_bounds.tolist(), itertools.repeat(None)]
        names = map(standing.rows.label, range(standing.rows.m))
        row_states = (f"{ROW_STATES[state] or 'inactive'} constraint" for state in standing.states(result.success))
        figures = standing.multipliers.tolist(), standing.slacks.tolist()
        rows.append(zip(names, standing.values.tolist(), itertools.repeat(None), row_states, *figures))
    gap = [None] * (len(header) - 4)
    further = [(f.name, f.value, f.error, f.kind, *gap, f.low, f.high) for f in further_figures(result, findings)]
    if findings.intervals or findings.predictions:
        header += ["low", "high"]
        columns += [end.tolist() for end in findings.ends() or ()]
    padded = ((*row, None, None)[: len(header)] for row in itertools.chain(zip(*columns), *rows, further))
    write_rows(file, itertools.chain([header], padded))


def write_npz(file: BinaryIO, result: Solved, findings: Findings) -> None:
    """Our own keys hold a dot, which no variable's name can. `numpy.savez` would choke on a variable called `file`."""
    errors = result.stderr or {}
    about = {"format_version": FORMAT_VERSION, "status": result.status.value, "objective": result.fun}
    statistics = {name: getattr(result.fit, name, None) for name in STATISTICS if findings.is_fit}
    about |= {name: value for name, value in statistics.items() if value is not None}
    arrays = {
        **result.variables,
        **{f"derived.{name}": value for name, value in result.derived.items()},
        **{f"interval.{name}": ends for name, ends in (findings.intervals or {}).items()},
        **{f"stderr.{name}": error for name, error in errors.items()},
        **{f"result.{name}": value for name, value in about.items()},
    }
    for name, own in result.labels.items():
        arrays |= (
            {f"labels.{name}": own}
            if isinstance(own, list)
            else {f"labels.{name}.{k}": a for k, a in enumerate(own, 1)}
        )
    for number, predicted in enumerate(findings.predictions, 1):
        new = (
            {f"observation.{part}": own for part, own in vars(predicted.observation).items()}
            if predicted.observation
            else {}
        )
        parts = {f"at.{name}": own for name, own in predicted.at.items()} | vars(predicted.mean) | new
        arrays |= {f"prediction.{number}.{part}": own for part, own in parts.items()}
    if result.constraints:
        arrays |= {f"constraint.{name}": values for name, values in result.constraints.items()}
        arrays |= {f"multiplier.{name}": values for name, values in result.multipliers.items()}
        arrays["result.violation"] = result.violation
    with zipfile.ZipFile(file, "w") as archive:
        for name, value in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)
