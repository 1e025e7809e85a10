"""What `solve` and `fit` do with a model: solve it, or each of its groups, and print, save and draw the result."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from symopt.cli.files import kind_of, refuse_to_overwrite, write_text, write_whole
from symopt.cli.loading import files_read
from symopt.cli.streams import Exit, emit, show
from symopt.pipeline.compiled import CompiledModel
from symopt.report import records
from symopt.report.findings import Findings
from symopt.report.progress import Progress
from symopt.report.results import trace_table
from symopt.result import Result, findings_of, report_of, standing_of, unknowns_of
from symopt.solve import solve

if TYPE_CHECKING:
    from symopt.cli.inference import Inference


class Run:
    """It is made before the model is read, so that a wrong flag is refused at once."""

    def __init__(
        self,
        by: str | None,
        intervals: bool,
        predict: Sequence[str],
        level: float,
        plot: Path | None,
        output: Path | None,
        as_json: bool,
        trace: bool = False,
        **settings: Any,
    ) -> None:
        self._by, self._plot, self._output, self._as_json, self._trace = by, plot, output, as_json, trace
        self._intervals, self._predict, self._level, self._settings = intervals, predict, level, settings
        if by is not None and trace:
            raise click.UsageError("--trace shows one solve, and cannot be used with --by.")
        if output:
            kind_of(output, ("json", "csv") if by else ("json", "csv", "npz"), "--output")
        if plot:
            from symopt.cli.drawing import check_plot

            check_plot(plot)

    def solve(self, model: CompiledModel, x0: Any, overridden: Collection[str]) -> Exit:
        inference = self._inference(model)
        refuse_to_overwrite(self._output, [*files_read(model), *(inference.files if inference else ())])
        answer = inference.answered if inference else findings_of
        if self._by is None:
            return self._solve_once(model, x0, answer)
        if self._plot and not model.problem.fits:
            raise click.UsageError("With --by, --plot draws the curves of a `fit` model, and this is none.")
        from symopt.cli.groups import solve_groups

        groups = solve_groups(model, self._by, overridden, x0, self._settings, answer)
        groups.deliver(self._output, self._as_json)
        if self._plot:
            from symopt.cli.drawing import draw_fits

            draw_fits(self._plot, groups.labelled_results(), self._level)
        return groups.status

    def _inference(self, model: CompiledModel) -> Inference | None:
        if not (model.problem.fits or self._intervals or self._predict):
            return None
        from symopt.cli.inference import Inference

        return Inference(model, self._intervals, self._predict, self._level)

    def _solve_once(self, model: CompiledModel, x0: Any, answer: Callable[[Result], Findings]) -> Exit:
        trace, is_fit = self._trace or bool(model.options.get("trace")), bool(model.problem.fits)
        settings = model.settings({**self._settings, "trace": trace or (self._plot is not None and not is_fit)})
        result = _watched(model, x0, settings)
        findings = findings_of(result)
        try:
            findings = answer(result)
        finally:  # a failure or Ctrl-C there must not cost the user the fit, nor a failure to print cost the file
            try:
                _print(result, findings, trace, self._as_json)
            finally:
                if self._output:
                    _save(self._output, result, findings, trace)
        if self._plot:
            from symopt.cli.drawing import draw_fits, draw_result

            if is_fit:
                draw_fits(self._plot, result, findings.level, findings.intervals is not None)
            else:
                draw_result(self._plot, result, settings.get("linesearch"))
        if result.status == "interrupted":
            return Exit.INTERRUPTED
        return Exit.SUCCESS if result.success else Exit.UNSOLVED


def _watched(model: CompiledModel, x0: Any, settings: dict[str, Any]) -> Result:
    with Progress() as progress:
        if progress.is_shown and "starts" not in settings:
            settings["callback"] = progress.iteration
        return solve(model, x0, settings, progress.runs)


def _print(result: Result, findings: Findings, trace: bool, as_json: bool) -> None:
    if as_json:
        emit(records.as_json(records.result_record(result, findings, trace)))
    else:
        show([*([trace_table(result.trace)] if trace and result.trace else []), *report_of(result, findings)])


def _save(output: Path, result: Result, findings: Findings, trace: bool) -> None:
    from symopt.report import exports

    if (kind := output.suffix.lower()) == ".json":
        write_text(output, records.as_json(records.result_record(result, findings, trace)))
    elif kind == ".csv":
        write_whole(
            output, lambda file: exports.write_csv(file, result, unknowns_of(result), standing_of(result), findings)
        )
    else:
        write_whole(output, lambda file: exports.write_npz(file, result, findings))
