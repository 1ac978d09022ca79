import json

import numpy as np
import pytest

from dsp.errors import InputError
from instruments.errors import InstrumentError, LinkLostError
from instruments.rack.rack import Rack
from instruments.rack.settings import InstrumentSettings
from instruments.transport.replay import Replay, ReplayError


def session(rack, level=0.5):
    scpi = rack.open("analyzer").scpi
    scpi.upload("B ", np.arange(5000))
    seen = [scpi.set("A", level), scpi.download("D?", "u1", 4).tolist()]
    for command in ("NOPE", "DROP"):
        with pytest.raises(InstrumentError) as caught:
            scpi.write(command)
        seen.append((type(caught.value), str(caught.value)))
        rack.make_safe()
    rack.reopen()
    return [*seen, scpi.number("A?")]


@pytest.fixture
def recorded(rack_for, box, tmp_path):
    path = tmp_path / "wire é.jsonl"
    box.script = {"D?": [[b"#14a\n\xffb\n"]], "DROP": [[None]]}
    rack = rack_for(transcript=path)
    seen = session(rack)
    rack.close()
    box.close()
    return path, seen


def replaying(path):
    tables = Replay(path).settings
    return Rack({role: InstrumentSettings(**keys) for role, keys in tables.items()}, replay=path)


def test_a_transcript_is_timed_and_keeps_uploads_by_digest(recorded):
    text = recorded[0].read_text(encoding="utf-8")
    entries = [json.loads(line) for line in text.splitlines()]
    assert [each["time"] for each in entries] == sorted(each["time"] for each in entries)
    assert "B <40000 bytes, crc32 " in text and '"got": "0.5;' in text and len(text) < 10_000


def test_a_replay_gives_the_same_answers_and_faults_with_no_instrument(recorded):
    path, seen = recorded
    assert seen[3][0] is LinkLostError
    assert session(replaying(path)) == seen


def test_a_replay_notices_another_command(recorded):
    with pytest.raises(ReplayError, match=r"line \d+ .*A 0\.5.* now sends 'A 0\.6"):
        session(replaying(recorded[0]), level=0.6)


def test_a_replay_notices_a_changed_block(recorded):
    recorded[0].with_suffix(".blocks").write_bytes(b"abcd")
    with pytest.raises(ReplayError, match="lacks the block"):
        session(replaying(recorded[0]))


def test_a_transcript_torn_anywhere_ends_in_an_error_not_a_value(recorded):
    path, _ = recorded
    whole = path.read_bytes()
    for size in range(0, len(whole) - 2, 97):
        path.write_bytes(whole[:size])
        with pytest.raises((InstrumentError, InputError)):
            session(replaying(path))


def test_blocks_past_the_cap_are_not_kept_and_a_replay_says_so(request, monkeypatch):
    monkeypatch.setattr("instruments.transport.transcript.MOST_BLOCK_BYTES", 3)
    path, _ = request.getfixturevalue("recorded")
    assert not path.with_suffix(".blocks").stat().st_size
    with pytest.raises(ReplayError, match="of blocks were kept"):
        session(replaying(path))
