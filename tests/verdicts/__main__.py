"""python -m tests.verdicts [DUTS IN EACH CLASS]: the table of docs/methods/validation.md."""

import sys

from tests.verdicts.campaign import is_sound, shares, trial
from tests.verdicts.duts import CLASSES

each = int(sys.argv[1]) if sys.argv[1:] else 500
sound, everything = True, []
for kind in (*CLASSES, None):
    trials = [trial(kind, seed) for seed in range(each)] if kind else everything
    everything = everything + trials
    found = shares(trials)
    if kind is CLASSES[0]:
        print("| Class | DUTs |", " | ".join(found), "|")
    figures = " | ".join(f"{share:.1f}" for share in found.values())
    name = kind.__name__.replace("_", " ") if kind else "all"
    print(f"| {name} | {len(trials)} | {figures} |", flush=True)
    sound &= is_sound(found)
sys.exit(not sound or found["under: pass"] < 90)
