"""Play a steady burst and one whose callback stalls, and print what the driver made of each.

The argument names the one check that is left to see it: flags, timing or loop-back.
"""

import json
import sys
import time

import numpy as np

from instruments.audio.playback import Playback, Stretch
from instruments.derived.sound_card import SoundCard
from instruments.errors import DropoutError
from instruments.rack.settings import InstrumentSettings

RATE = 48000


def fault_in_burst(card):
    try:
        card.play_burst(np.random.default_rng(1).normal(0, 0.1, RATE), RATE)
    except DropoutError as error:
        return str(error)
    return None


def main(watcher):
    if watcher != "flags":
        Stretch.check_flags = lambda *arguments: None
    options = {"loopback": 2} if watcher == "loop-back" else {}
    card = SoundCard(
        InstrumentSettings(driver="sound-card", address="audio:pulse", options=options)
    )
    for _ in range(10):  # a busy computer has dropouts of its own
        if (steady := fault_in_burst(card)) is None:
            break
    on_block = Playback._on_block

    def stalling(playback, heard, out, flag):
        if 0 <= playback._place - RATE < len(out):
            time.sleep(0.9)
        on_block(playback, heard, out, flag)

    Playback._on_block = stalling
    print(json.dumps([steady, fault_in_burst(card)]))


if __name__ == "__main__":
    main(sys.argv[1])
