"""Checks of the bench itself, with no DUT."""

from __future__ import annotations

from typing import get_args

from dsp.errors import InputError
from instruments.roles import Analyzer, Digitizer, Generator, NoiseSource
from procedures.checks.rack import CheckName, RackChecks
from procedures.checks.sound_card import CARD_RESULTS, LoopedCard, check_sound_card
from procedures.judging.residuals import run_checks
from procedures.notebook import Notebook
from procedures.results import OF_THE_SIGNAL, measures


@measures(
    *(f"{name}_db" for name in get_args(CheckName)), "failed_checks", *CARD_RESULTS, *OF_THE_SIGNAL
)
def selftest(
    notebook: Notebook,
    generator: Generator,
    noise_source: NoiseSource | None = None,
    analyzer: Analyzer | None = None,
    digitizer: Digitizer | None = None,
    *,
    skip: tuple[CheckName, ...] = (),
) -> None:
    """Check the bench itself, with no DUT, and say what to change."""
    if isinstance(generator, LoopedCard):
        check_sound_card(notebook, generator)
        return
    if not (noise_source and analyzer):
        raise InputError("the self-test of a rack takes a noise_source and an analyzer; add them")
    checks = RackChecks(notebook, generator, noise_source, analyzer, digitizer).by_name()
    run_checks(notebook, {name: check for name, check in checks.items() if name not in skip})
