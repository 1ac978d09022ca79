"""The controller: connect to a bench, run a procedure on it, open a run's folder."""

from typing import TYPE_CHECKING

from dsp.lazy import on_first_use

__all__ = ["Bench", "Run", "connect", "open_run", "resume", "run"]

if TYPE_CHECKING:
    from bench.runner import resume, run
    from bench.scripting import Bench, connect
    from bench.store import Run, open_run
else:
    __getattr__, __dir__ = on_first_use(__name__, __file__), lambda: __all__
