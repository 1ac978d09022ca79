"""A DUT that has its own transmitter, in a bench file whose [link] names no scheme."""

from pathlib import Path

import pytest

MODEMS = Path(__file__).parents[2] / "examples" / "modems"


@pytest.mark.parametrize("file", ["direwolf.toml", "direwolf_sound_card.toml"])
def test_its_instruments_can_be_checked_in_simulation(cli, here, file):
    done = cli("check", "--bench", MODEMS / file, "--sim")
    assert done.status == 0, done.err


@pytest.mark.slow
def test_its_sound_card_can_be_tested_in_simulation(cli, here):
    done = cli("run", "selftest", "--bench", MODEMS / "direwolf_sound_card.toml", "--sim")
    assert done.status == 0 and "PASS (SIMULATED)" in done.out, done.err
