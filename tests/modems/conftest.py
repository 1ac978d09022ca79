import ctypes.util
import importlib.util
import os
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
from filelock import FileLock

import bench

ROOT = Path(__file__).resolve().parents[2]
SINK = "rate=48000 channels=2 format=s16le norewinds=1"
LEFT = "master=wire.monitor channels=1 master_channel_map=front-left channel_map=mono remix=no"


@contextmanager
def _running(words, **keys):
    with subprocess.Popen([str(word) for word in words], stdin=subprocess.DEVNULL, **keys) as child:
        try:
            yield child
        finally:
            child.kill()


def _wait_until(is_so, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not is_so():
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.05)


@pytest.fixture
def measure_modem(tmp_path, no_figures):
    def run(name, overrides=None, **keys):
        file = ROOT / "examples" / "modems" / f"{name}.toml"
        return bench.run("ber-curve", file, out=tmp_path / name, overrides=overrides, **keys)

    return run


@pytest.fixture
def kiss_terminal():
    """Dire Wolf always links its pseudo-terminal to this name, so tests must take turns."""
    with FileLock("/tmp/modembench-kisstnc.lock", timeout=900):
        yield Path("/tmp/kisstnc")


@pytest.fixture
def pulse(need):
    """A private PulseAudio, on a unix socket, whose default output comes back at its input.

    Only programs that are started with `pulse.start` or `pulse.env` reach it. The source `left`
    has the first channel alone, and the sink `nowhere` leads nowhere.
    """
    need("pulseaudio")
    need("pactl")
    need("sounddevice", importlib.util.find_spec("sounddevice") is not None)
    need("PortAudio", bool(ctypes.util.find_library("portaudio")))
    need("ALSA's plugins", any(Path("/usr/lib").glob("*/alsa-lib/libasound_module_pcm_pulse.so")))
    with tempfile.TemporaryDirectory(prefix="pulse-") as folder:  # a socket's path must be short
        private = "HOME TMPDIR XDG_RUNTIME_DIR XDG_CONFIG_HOME PULSE_RUNTIME_PATH PULSE_STATE_PATH"
        env = os.environ | dict.fromkeys(private.split(), folder)
        env |= {
            "PULSE_SERVER": f"unix:{folder}/socket",
            "PULSE_SINK": "wire",
            "PULSE_SOURCE": "wire.monitor",
            "ALSA_CONFIG_PATH": f"{folder}/asound.conf",
            "JACK_NO_START_SERVER": "1",
            "JACK_DEFAULT_SERVER": "none",
            "DBUS_SESSION_BUS_ADDRESS": "disabled:",
            "DBUS_SYSTEM_BUS_ADDRESS": "disabled:",
            "PYTHONPATH": str(ROOT),
        }
        Path(folder, "asound.conf").write_text(
            "pcm.!default { type pulse }\npcm.pulse { type pulse }\nctl.!default { type pulse }\n"
        )
        modules = [
            f"module-native-protocol-unix socket={folder}/socket auth-anonymous=1",
            f"module-null-sink sink_name=wire {SINK}",
            f"module-null-sink sink_name=nowhere {SINK}",
            f"module-remap-source source_name=left {LEFT}",
        ]
        flags = "daemonize use-pid-file realtime high-priority"
        words = ["pulseaudio", "-n", "--exit-idle-time=-1", "--disable-shm=yes"]
        words += [f"--{flag}=no" for flag in flags.split()] + [f"--load={each}" for each in modules]

        def listed(kind):
            words = ["pactl", "list", "short", kind]
            return subprocess.run(words, env=env, capture_output=True, text=True).stdout

        def start(words, changes=None, **keys):
            return _running(words, env=env | (changes or {}), **keys)

        with start(words, stderr=subprocess.DEVNULL):
            _wait_until(lambda: "left" in listed("sources"), "PulseAudio")
            yield SimpleNamespace(env=env, start=start, listed=listed, wait_until=_wait_until)
