"""PortAudio is called on one thread, whichever thread asks."""

import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from instruments.audio.system import PortAudio, Route


@pytest.fixture
def calls(monkeypatch):
    made = []

    def noting(name, result=None):
        def call(*arguments, **keywords):
            made.append((name, threading.current_thread()))
            return result

        return call

    methods = {name: noting(name) for name in ("start", "abort", "close")}
    card = {"name": "Card", "hostapi": 0, "max_input_channels": 0, "max_output_channels": 2}
    library = SimpleNamespace(
        query_hostapis=noting("apis", [{"name": "Windows WASAPI"}]),
        query_devices=noting("devices", [card]),
        OutputStream=noting("open", SimpleNamespace(latency=0.1, active=True, **methods)),
        PortAudioError=OSError,
    )
    monkeypatch.setitem(sys.modules, "sounddevice", library)
    return made


def test_streams_of_any_thread_are_opened_and_closed_on_the_same_one(calls):
    system = PortAudio()
    route = Route(48000, 0.1, system.devices()[0], 2)
    system.start(route, print).close()
    with ThreadPoolExecutor(1) as pool:
        stream = pool.submit(system.start, route, print).result()
    assert stream.active
    stream.close()
    names, threads = zip(*calls, strict=True)
    assert names[2:] == ("open", "start", "abort", "close") * 2
    assert len(set(threads)) == 1 and threads[0].is_alive()


def test_ctrl_c_while_a_stream_opens_does_not_leave_it_playing(calls, monkeypatch):
    system, result = PortAudio(), Future.result
    route = Route(48000, 0.1, system.devices()[0], 2)

    def interrupted(future):
        monkeypatch.setattr(Future, "result", result)
        raise KeyboardInterrupt

    monkeypatch.setattr(Future, "result", interrupted)
    with pytest.raises(KeyboardInterrupt):
        system.start(route, print)
    assert [name for name, _ in calls[2:]] == ["open", "start", "abort", "close"]
