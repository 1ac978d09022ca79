"""One measurement a file, written against roles; and what a procedure of your own may use."""

from typing import TYPE_CHECKING

from dsp.lazy import on_first_use

__all__ = ["Chart", "CountingBench", "Notebook", "Series"]

if TYPE_CHECKING:
    from procedures.counting import CountingBench
    from procedures.notebook import Chart, Notebook, Series
else:
    __getattr__ = on_first_use(
        __name__, {"notebook": "Notebook Chart Series", "counting": "CountingBench"}
    )
