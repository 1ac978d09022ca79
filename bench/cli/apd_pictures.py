"""Where the plots of `bench apd` go."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bench.cli.output import new_file, note, save_picture
from bench.config import Config
from bench.execution.notebook import Watcher
from dsp.errors import InputError
from dsp.noise import APD
from procedures.apd.figures import Figure, state_statistics
from procedures.notebook import Notebook

_PICTURES = (".png", ".svg", ".pdf")

Plot = Annotated[
    Path | None, Option("--plot", metavar="FILE", help="Save the plot alone, as PNG, SVG or PDF.")
]
Folder = Annotated[
    Path | None, Option("--out", metavar="DIR", help="A new folder for the plot and its report.")
]


class _Quiet(Watcher):
    def warned(self, message: str) -> None:
        """The command has printed it."""


class Pictures:
    """A file of its own, or into a run's folder with a report."""

    def __init__(self, plot: Path | None, out: Path | None, force: bool, by_default: bool) -> None:
        if plot and plot.suffix.lower() not in _PICTURES:
            raise InputError(f"--plot {plot} should end in one of {', '.join(_PICTURES)}")
        self._plot, self._out = plot and new_file(plot, force), out
        self._reported = bool(out) or (by_default and not plot)

    def make(
        self,
        subject: APD | str,
        figures: Mapping[str, Callable[[], Figure]],
        rows: Sequence[dict[str, Any]] = (),
        cautions: Sequence[str] = (),
    ) -> None:
        """`--plot` saves the first figure. A series of APDs has a title in the APD's place."""
        name, figure = next(iter(figures.items()))
        if self._plot:
            from bench.report.figures import draw

            save_picture(draw(*figure()), self._plot)
        if not self._reported:
            return
        from bench.execution.runner import run_procedure

        def apd_report(notebook: Notebook) -> None:
            """What a measured APD says about the noise."""
            notebook.plan({"row": number} for number in range(1, len(rows) + 1))
            for point in notebook.todo():
                notebook.record(point, **rows[point["row"] - 1])
            if isinstance(subject, APD):
                state_statistics(notebook, subject)
            for caution in cautions:
                notebook.warn(caution)
            for each, make in figures.items():
                make().keep(notebook, each)

        title = subject.label if isinstance(subject, APD) else subject
        config = Config().changed(title=title[:200])
        run = run_procedure(apd_report, config, self._out, _Quiet())
        note(f"Plot: {run.folder / f'{name}.png'}\nReport: {run.report}")
