"""A write that fails names its file."""

import errno
import io
import os
from pathlib import Path

import pytest

from instruments.transport.transcript import Transcript


def no_space(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


class FullFile(io.BytesIO):
    write = no_space


class FullOutput(io.StringIO):
    write = no_space


@pytest.fixture
def full_disk(monkeypatch):
    opened = Path.open

    def open_full(path, mode="r", *rest, **keys):
        return opened(path, mode, *rest, **keys) if "r" in mode else FullFile()

    monkeypatch.setattr(Path, "open", open_full)


@pytest.mark.parametrize(
    "words",
    [
        "init a.toml",
        "waveform --set link.pattern=prbs7 --out a.wav",
        "waveform --set link.pattern=prbs7 --out a.sigmf-meta",
        pytest.param("predict --snr 10 --plot a.svg", marks=pytest.mark.slow),
        pytest.param("apd show example:class-a --plot a.svg", marks=pytest.mark.slow),
    ],
)
def test_a_command_names_the_file_and_leaves_nothing(cli, here, full_disk, words):
    done = cli(*words.split())
    last = done.err.splitlines()[-1]
    assert done.status == 2 and words.split()[-1] in last and os.strerror(errno.ENOSPC) in last
    assert not list(here.iterdir())


@pytest.mark.parametrize("format", ["table", "csv", "json"])
def test_standard_output_is_named(cli, monkeypatch, format):
    monkeypatch.setattr("sys.stdout", FullOutput())
    done = cli("inspect", "example:class-a", "--format", format)
    assert f"standard output: {os.strerror(errno.ENOSPC)}" in done.err


def test_a_transcript_and_its_blocks_are_named(here, full_disk):
    transcript = Transcript("t.jsonl")
    with pytest.raises(OSError, match=r"t\.jsonl"):
        transcript.note("scope", "write", "*RST")
    with pytest.raises(OSError, match=r"t\.blocks"):
        transcript.note_block("scope", b"1")
