"""Print the matrix: `python -m tests.matrix [PATTERN] [SEED]`.

PATTERN picks cells by their names, such as "rack / soak / slips", and shows their reasons.
"""

import logging
import re
import sys
from collections import Counter
from itertools import groupby

from tests.matrix.benches import LEFT_OUT
from tests.matrix.cells import cells, measure

_NAME, _COLUMN = 20, 16


class Table:
    """Runs each cell as it is printed. A cell is marked (!) if either of its DUTs is misjudged."""

    def __init__(self, seed):
        self.seed, self.sound, self.bad, self.notes, self.remarks = seed, {}, Counter(), [], []
        self.misjudged = 0

    def print_bench(self, name, chosen, with_reasons):
        procedures = dict.fromkeys(cell.procedure.name for cell in chosen)
        _print_row(f"\n{name.upper():{_NAME}}", procedures)
        for fault in dict.fromkeys(cell.fault.name for cell in chosen):
            row = {cell.procedure.name: cell for cell in chosen if cell.fault.name == fault}
            entries = [self._entry(row[p], with_reasons) if p in row else "" for p in procedures]
            _print_row(f"{fault:{_NAME}}", entries)

    def _entry(self, cell, with_reasons):
        if note := cell.why_empty:
            self.notes += [note] * (note not in self.notes)
            return f"- ({self.notes.index(note) + 1})"
        problems = 0
        if cell.sound_run not in self.sound:
            self.sound[cell.sound_run] = measure(cell.procedure, cell.bench, cell.sound, self.seed)
        if (sound := self.sound[cell.sound_run]).verdict != "pass":
            problems += 1
            self.remarks.append(f"{cell}, without the fault: {sound}")
        bad = measure(cell.procedure, cell.bench, cell.bad, self.seed)
        self.bad[bad.verdict] += 1
        problems += not cell.is_caught(bad)
        if with_reasons or not cell.is_caught(bad):
            self.remarks.append(f"{cell}: {bad}")
        self.misjudged += bool(problems)
        return bad.verdict + " (!)" * bool(problems)


def _print_row(head, entries):
    print(head, *(f"{entry:{_COLUMN}}" for entry in entries), flush=True)


def main(pattern="", seed="1"):
    logging.disable(logging.WARNING)
    table = Table(int(seed))
    chosen = [cell for cell in cells() if re.search(pattern, str(cell))]
    for name, own in groupby(chosen, lambda cell: cell.bench.name):
        table.print_bench(name, list(own), with_reasons=bool(pattern))
    print()
    for number, note in enumerate(table.notes, start=1):
        print(f"({number}) {note}")
    for name, reason in () if pattern else LEFT_OUT.items():
        print(f"{name} is left out: {reason}")
    print("", *table.remarks, sep="\n")
    passed = sum(outcome.verdict == "pass" for outcome in table.sound.values())
    print("bad DUTs:", ", ".join(f"{count} {verdict}" for verdict, count in table.bad.items()))
    print(f"sound DUTs: {passed} of {len(table.sound)} pass")
    print(f"cells that are misjudged: {table.misjudged}")
    return int(bool(table.misjudged) or not chosen)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
