"""A driver against a written dialogue: no simulator, so the two cannot agree on a mistake."""

from contextlib import contextmanager

from instruments.rack.catalogue import find_driver
from instruments.rack.settings import InstrumentSettings
from instruments.transport.wire import LiveWire

EMPTY = '+0,"No error"'


class Script:
    """A port that expects `command` and `query -> reply`, one a line or parted by ` | `.

    The identity, an empty error queue and the reading back of a setting go without saying.
    """

    def __init__(self, identity, text, blocks, queue=EMPTY):
        steps = [step.strip() for line in text.splitlines() for step in line.split(" | ")]
        self.steps = [step.partition(" -> ")[::2] for step in steps if step]
        self.known = {"*IDN?": identity, ":MN?": identity}
        if queue:
            self.known[":SYST:ERR?"] = queue
        self.blocks, self.uploads, self.owed, self.last = list(blocks), [], b"", ""

    def send(self, data, seconds):
        for line in data.decode().splitlines():
            if replies := [reply for unit in line.split(";") if (reply := self.answer(unit))]:
                self.owed += b";".join(replies) + b"\n"

    def send_block(self, header, block, tail, seconds):
        self.uploads.append(bytes(block))
        self.send(header, seconds)
        self.owed += b"1\n"

    def answer(self, unit):
        header, _, value = self.last.partition(" ")
        if unit in self.known:
            return self.known[unit].encode()
        expected, reply = self.steps[0] if self.steps else ("nothing more", "")
        if unit != expected and unit == f"{header}?":
            return value.encode()
        assert unit == expected
        self.last = self.steps.pop(0)[0]
        if reply == "BLOCK":
            return b"#9%09d" % len(self.blocks[0]) + self.blocks.pop(0)
        return reply.encode()

    def receive(self, seconds, count=None):
        assert self.owed or not seconds, f"nothing answers {self.last}"
        owed, self.owed = self.owed, b""
        return owed

    clear = close = lambda self: None


@contextmanager
def dialogue(name, identity, text, /, *blocks, role=None, queue=EMPTY, **keys):
    """Gives the driver and what it uploads. All the dialogue must have been had by the end."""
    kind, script = find_driver(name), Script(identity, text, blocks, queue)
    connection = kind.dialect(LiveWire(name, lambda: script), 5)
    connection.open()
    settings = InstrumentSettings(driver=name, **keys)
    yield kind(connection, settings, role or kind.roles[0]), script.uploads
    assert not script.steps
