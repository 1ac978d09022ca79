import importlib
import subprocess
import sys

import numpy as np
import pytest

from dsp.compiled import aligned

CALLEE = """
from dsp.compiled import kernel

@kernel
def gain():
    return {}
"""
CALLER = """
from callee import gain
from dsp.compiled import kernel

@kernel
def amplify(x):
    return gain() * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Write two modules with a kernel each, and import them as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (tmp_path / "caller.py").write_text(CALLER, encoding="utf-8")

    def load(gain):
        callee = tmp_path / "callee.py"
        callee.write_text(CALLEE.format(gain), encoding="utf-8")
        importlib.invalidate_caches()
        forget()
        return importlib.import_module("caller").amplify

    def forget():
        for name in ("caller", "callee"):
            sys.modules.pop(name, None)

    yield load
    forget()


def test_a_kernel_is_compiled_once_and_again_when_its_callee_changes(load):
    first = load(2)
    assert (first(5), len(first.compiled.stats.cache_hits)) == (10, 0)
    second = load(2)
    assert (second(5), len(second.compiled.stats.cache_hits)) == (10, 1)
    changed = load(30)
    assert changed(5) == 150


def test_code_imported_before_an_upgrade_is_not_cached_as_the_new_code(load):
    old, new = load(2), load(30)
    assert (old(5), new(5), load(30)(5)) == (10, 150, 150)


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache cannot be moved there")
@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_install_runs(load, tmp_path, monkeypatch, has_home):
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file in the folder's place stops even root from writing there
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "home" if has_home else blocked))
    assert load(2)(5) == 10
    assert bool(list(tmp_path.rglob("*.nbi"))) == has_home


def test_numba_is_not_loaded_before_a_kernel_runs():
    script = "import sys, dsp.montecarlo; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize("dtype", [np.uint8, np.float32, np.complex128])
def test_aligned_arrays_start_on_a_cache_line(dtype):
    for count in range(1, 20):
        array = aligned(count, dtype)
        assert (array.ctypes.data % 64, array.dtype, array.tolist()) == (0, dtype, [0] * count)
