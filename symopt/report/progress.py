"""A live line on standard error, only on a terminal and only once a run has proved long."""

from __future__ import annotations

import os
import sys
import threading
import time
from typing import TYPE_CHECKING, TextIO

from symopt.report.document import printable

if TYPE_CHECKING:
    from symopt.engines.outcome import Iteration

_PATIENCE = 1.0  # seconds
_REFRESH = 0.1


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty() and os.environ.get("TERM") != "dumb"


class Progress:
    """A thread draws the line, so that the clock runs through a long compilation or factorisation too."""

    def __init__(self) -> None:
        self.is_shown = is_terminal(sys.stderr)
        self.text = "compiling"
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._draw, daemon=True)

    def __enter__(self) -> Progress:
        if self.is_shown:
            self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._finished.set()
        if self.is_shown:
            self._thread.join()

    def iteration(self, row: Iteration) -> None:
        self.text = f"iteration {row.nit:,}   objective {row.fun:.10g}   gradient {row.gradient_norm:.1e}"
        self.text += f"   violation {row.violation:.1e}" * bool(row.violation)

    def runs(self, done: int, total: int) -> None:
        self.text = f"{done:,} of {total:,} runs done"

    def _draw(self) -> None:
        began = time.perf_counter()
        if self._finished.wait(_PATIENCE):
            return
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        console, style = Console(stderr=True), "" if os.environ.get("NO_COLOR") else "cyan"
        with Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False) as live:
            while not self._finished.wait(_REFRESH):
                line = f"{time.perf_counter() - began:.0f} s   {printable(self.text)}   (Ctrl-C stops)"
                live.update(Text(line, style, no_wrap=True, overflow="crop"), refresh=True)
