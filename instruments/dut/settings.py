"""The `[dut]` table."""

from __future__ import annotations

import re
import shlex
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from dsp.bits.readings import SHORTEST_PAYLOAD
from dsp.errors import InputError
from dsp.spec import Spec, SpecError
from dsp.units import BitsPerSecond, Hertz, Ratio, Seconds

FUNCTION = "<function>"  # stands in a command's place when Python gives a function
PAYLOAD = "{payload}"
_MOST_SKIPPED_FRAMES = 1000  # each batch is longer by so many

SampleFormatName = Literal["wav", "s16", "f32", "u8", "ci16", "cf32", "ci8", "cu8"]
Text = Annotated[str, Field(max_length=2000, coerce_numbers_to_str=True)]


def words_of(command: str | tuple[str, ...]) -> list[str]:
    r"""Split a command at spaces and quotes. A backslash stays, as a Windows path needs.

    >>> words_of(r'"C:\My Modem\rx.exe" -q {in}')
    ['C:\\My Modem\\rx.exe', '-q', '{in}']
    """
    if not isinstance(command, str):
        return list(command)
    splitter = shlex.shlex(command, posix=True)
    splitter.whitespace_split, splitter.escape, splitter.commenters = True, "", ""
    return list(splitter)


def _command(command: Any) -> Any:
    listed = isinstance(command, list | tuple) and all(isinstance(each, str) for each in command)
    if not (listed or isinstance(command, str)):
        raise InputError("should be a command in quotes, or a list of its words")
    try:
        words = words_of(command)
    except ValueError:
        raise InputError("a quotation mark is not closed") from None
    if not words or any("\0" in word for word in words):
        raise InputError("names no program")
    for word in {"|", "<", ">", ">>", "2>", "&&", "2>&1"} & set(words) if not listed else ():
        raise InputError(
            f"commands run with no shell, so {word} has no meaning; use {{in}} and {{out}} for "
            'files, set dut.output = "stderr", or put the pipeline in a script'
        )
    return command


def _pattern(pattern: str) -> str:
    try:
        groups = re.compile(pattern.encode()).groups
    except re.error as error:
        raise InputError(f"is no regular expression: {error}") from None
    if groups > 1:
        raise InputError("should have one group in brackets, around the payload")
    return pattern


Command = Annotated[str | tuple[str, ...], BeforeValidator(_command)]


class Frames(Spec):
    """The `[dut.frames]` table: how a payload is wrapped, and how it is found again."""

    bytes: int = Field(default=64, ge=SHORTEST_PAYLOAD, le=65535)
    send: Text = PAYLOAD
    find: Annotated[Text, AfterValidator(_pattern)] | None = None

    @model_validator(mode="after")
    def _has_payload(self) -> Self:
        if self.send.count(PAYLOAD) != 1:
            raise SpecError("send", f"should hold {PAYLOAD} once")
        return self


class ReferenceCurve(Spec):
    """The numbers of the table or run that `theory` names, so that a run needs it only once."""

    source: str
    axis: Literal["snr", "ebn0"]
    level_db: tuple[float, ...]
    rate: tuple[float, ...]
    uncertainty: tuple[float, ...]  # each rate's relative standard error


class Dut(Spec):
    """What the device under test is, how it is fed, and how its data come back."""

    name: Text = ""
    serial: Text = ""
    notes: Text = ""
    transmit: Command | None = None
    receive: Command | None = None
    recording: str | None = None
    recording_data: str | None = None
    folder: str | None = None  # where commands run: the bench file's, unless it is given
    sample_format: SampleFormatName | None = None
    sample_rate: Hertz | None = Field(default=None, gt=0)
    bit_rate: BitsPerSecond | None = Field(default=None, gt=0)
    data: Literal["bits", "bytes", "bytes-lsb", "frames", "kiss"] = "bits"
    transmit_data: Literal["bits", "bytes", "bytes-lsb"] | None = None  # if it differs from `data`
    output: Literal["stdout", "stderr"] = "stdout"  # the stream on which `receive` gives its data
    frames: Frames | None = None
    theory: str = "link"
    reference: ReferenceCurve | None = None
    rms: Ratio | None = Field(default=None, gt=0, le=1e9)
    skip: int = Field(default=0, ge=0, le=10_000_000)  # bits, or frames
    port: str | None = None
    baud_rate: int | None = Field(default=None, gt=0)
    rts: bool | None = None  # low, unless it is given
    dtr: bool | None = None  # high, unless it is given
    timeout: Seconds | None = Field(default=None, gt=0, le=1e6)
    scheduler: str | None = None  # the address of a Dask cluster, which then runs the batches
    workers: int | None = Field(default=None, ge=1, le=1024)

    @field_validator("sample_format", "data", "transmit_data", "output", mode="before")
    @classmethod
    def _in_any_case(cls, name: Any) -> Any:
        return name.strip().lower() if isinstance(name, str) else name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        runs_programs = any(each not in (None, FUNCTION) for each in (self.transmit, self.receive))
        formats = "give wav, s16, f32 or u8 for real samples, and ci16, cf32, ci8 or cu8 for I/Q"
        conflicts = [
            ("recording", self.recording and self.transmit, "cannot go with transmit"),
            (
                "recording_data",
                self.has_unknown_content and not self.counts_frames,
                "is missing, and no check shows which bits of a DUT's decode are right; give the "
                'data, or count frames with data = "frames" or "kiss"',
            ),
            (
                "theory",
                self.has_unknown_content and self.theory == "link",
                "cannot be the link's, since a recording of unknown content has noise of its own; "
                'give "none", or an earlier run of the same recording',
            ),
            ("recording", self.recording_data and not self.recording, "is missing"),
            ("frames", self.frames and not self.counts_frames, 'needs data = "frames" or "kiss"'),
            ("transmit_data", self.transmit_data and self.counts_frames, "cannot go with frames"),
            ("port", self.port and self.receive == FUNCTION, "cannot go with a function"),
            (
                "port",
                self.port and "{in}" in str(self.receive),
                "needs a program that reads its samples from standard input, not from {in}",
            ),
            (
                "scheduler",
                self.scheduler
                and (not self.receive or self.port or FUNCTION in (self.transmit, self.receive)),
                "spreads the batches of a DUT that is a program with no port; this one is not",
            ),
            (
                "skip",
                self.skip > _MOST_SKIPPED_FRAMES and self.counts_frames,
                f"counts frames for this DUT, and may be {_MOST_SKIPPED_FRAMES} at most",
            ),
            (
                "output",
                self.output == "stderr"
                and (self.port or self.receive in (None, FUNCTION) or "{out}" in str(self.receive)),
                "needs dut.receive to be a program with no {out} file and no port",
            ),
            ("sample_format", runs_programs and not self.sample_format, f"is missing; {formats}"),
            (
                "sample_rate",
                self.transmit and not self.sample_rate and self.sample_format != "wav",
                "is missing, and raw samples do not state it",
            ),
        ]
        for key, wrong, reason in conflicts:
            if wrong:
                raise SpecError(key, reason)
        return self

    @property
    def counts_frames(self) -> bool:
        return self.data in ("frames", "kiss")

    @property
    def framing(self) -> Frames:
        return self.frames or Frames()

    @property
    def has_own_signal(self) -> bool:
        """Whether the signal is the DUT's transmitter or a recording, not the link's waveform."""
        return bool(self.transmit or self.recording)

    @property
    def has_unknown_content(self) -> bool:
        """Whether the signal is a recording whose frames are known only from the DUT's decode."""
        return bool(self.recording and not self.recording_data)
