"""A small SCPI instrument that keeps what it is set to, and misbehaves as a test tells it."""

import re
import threading
import time

from instruments.drivers.base.driver import ScpiDriver
from tests.instruments.transport.carriers import Server

IDENTITY = "Acme,Box 1,007,1.0"
NO_ERROR = '0,"No error"'


class Box(ScpiDriver):
    name = "box"
    roles = ("analyzer",)
    models = r"\bBox\b"


class Scripted(Server):
    """`script[line]` holds replies, each used once: pieces of bytes, pauses, or events to await."""

    def __init__(self):
        self.identity, self.greeting = IDENTITY, b""
        self.values, self.errors, self.received, self.blocks = {"A": "1", "B": "2"}, [], [], []
        self.script, self.rounding = {}, str
        super().__init__(self._serve)

    def _serve(self, client):
        client.sendall(self.greeting)
        stream = client.makefile("rb")
        while line := stream.readline():
            if header := re.match(rb"(\S+ )#(\d)", line):
                start = header.end() + int(header[2])
                size = int(line[header.end() : start])
                line += stream.read(start + size + 1 - len(line))
                self.blocks.append(line[start:-1])
                line = header[1]
            self.received.append(text := line.decode("latin-1").strip())
            for step in self._reply(text):
                if step is None:
                    return
                if isinstance(step, threading.Event):
                    step.wait(10)
                elif isinstance(step, bytes):
                    client.sendall(step)
                else:
                    time.sleep(step)

    def _reply(self, text):
        units = text.split(";")
        if self.script.get(units[0]):
            return self.script[units[0]].pop(0)
        answers = [answer for unit in units if (answer := self._answer(unit)) is not None]
        return [";".join(answers).encode() + b"\n"] if answers else []

    def _answer(self, unit):
        header, _, value = unit.partition(" ")
        if header == ":SYST:ERR?":
            return self.errors.pop(0) if self.errors else NO_ERROR
        known = {"*IDN": self.identity, "*OPC": "1"} | self.values
        if header.removesuffix("?") not in known:
            self.errors.append('-113,"Undefined header"')
        elif header.endswith("?"):
            return known[header[:-1]]
        else:
            self.values[header] = self.rounding(value)
        return None


def answer(text):
    """The reply to a query that shares its line with the error queue's."""
    return f"{text};{NO_ERROR}\n".encode()
