"""Results as JSON. Fields may be added to a format version, but none is ever removed or given another meaning."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from symopt.errors import ModelError
from symopt.report.findings import STATISTICS, Findings
from symopt.report.solved import Solved

FORMAT_VERSION = 1
_TRACED = ("nit", "fun", "gradient_norm", "step_norm", "step_length", "nfev", "seconds")


def as_json(record: Mapping[str, Any]) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    return json.dumps({"format_version": FORMAT_VERSION, **_strict(record)}, allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        finite = np.isfinite(value)
        return value.tolist() if finite.all() else np.where(finite, np.asarray(value, object), np.array(None)).tolist()
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def result_record(result: Solved, findings: Findings, with_trace: bool = False) -> dict[str, Any]:
    fit = result.fit
    record: dict[str, Any] = {
        "status": result.status.value,
        "success": result.success,
        "objective": result.fun,
        "variables": result.variables,
        "iterations": result.nit,
        "method": result.method,
        "message": result.message,
        "evaluations": evaluations(result),
        "seconds": result.seconds,
        "warnings": result.warnings,
        "stderr": result.stderr if fit else None,
        "fit": {name: getattr(fit, name) for name in (*STATISTICS, "correlation")} if fit else None,
        **_fit_record(result, findings),
    }
    if result.constraints:
        record |= {"violation": result.violation, "constraints": result.constraints, "multipliers": result.multipliers}
    if result.minima is not None:
        record["minima"] = [{"objective": m.fun, "count": m.count, "variables": m.variables} for m in result.minima]
    if with_trace:
        traced = (*_TRACED, *["violation"] * bool(result.constraints))
        record["trace"] = [{name: getattr(row, name) for name in traced} for row in result.trace or ()]
    return record


def _fit_record(result: Solved, findings: Findings) -> dict[str, Any]:
    """Only the parts that there are."""
    predictions = [
        {"of": own.name, "at": own.at, **vars(own.mean), "observation": own.observation and vars(own.observation)}
        for own in findings.predictions
    ]
    parts = {
        "derived": result.derived,
        "labels": result.labels,
        "dates": findings.dates,
        "search": findings.search and {"variables": findings.searched, "trials": findings.search.trials},
        "level": (findings.intervals or predictions) and findings.level,
        "intervals": findings.intervals,
        "predictions": predictions,
    }
    return {name: part for name, part in parts.items() if part}


def evaluations(result: Solved) -> dict[str, int]:
    return {"value": result.nfev, "gradient": result.njev, "hessian": result.nhev}


def saved_result(raw: bytes, name: str) -> dict[str, Any]:
    """The record in a result file of any version."""
    try:
        record = json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise ModelError(f"'{name}' is not a JSON result file: {error}") from None
    if isinstance(record, dict) and "groups" in record and "variables" not in record:
        raise ModelError(f"'{name}' holds the results of several groups, and a start is one result")
    if not isinstance(record, dict) or not isinstance(record.get("variables"), dict):
        raise ModelError(f"'{name}' is not a result file: it has no object called \"variables\"")
    if (version := record.get("format_version", 1)) not in range(1, FORMAT_VERSION + 1):
        raise ModelError(f"'{name}' has format version {version!r}, and this symopt reads up to {FORMAT_VERSION}")
    return record
