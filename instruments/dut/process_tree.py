"""Start a program so that it can be ended with every process that it has started."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
from contextlib import suppress
from typing import Any

from instruments.dut import janitor

if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    _SUSPENDED = 0x4
    _kernel, _native = ctypes.WinDLL("kernel32", use_last_error=True), ctypes.WinDLL("ntdll")
    _kernel.CreateJobObjectW.restype = wintypes.HANDLE

    _EXTENDED_LIMITS, _KILL_ON_JOB_CLOSE = 9, 0x2000

    class _JobLimits(ctypes.Structure):
        """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are set."""

        _fields_ = (
            ("time_limits", ctypes.c_int64 * 2),
            ("flags", wintypes.DWORD),
            ("working_set_limits", ctypes.c_size_t * 2),
            ("process_limit", wintypes.DWORD),
            ("affinity", ctypes.c_size_t),
            ("classes", wintypes.DWORD * 2),
            ("io_counters", ctypes.c_uint64 * 6),
            ("memory_limits", ctypes.c_size_t * 4),
        )

    class ProcessTree:
        """A job object, which still knows the children once their parent is gone."""

        def __init__(self, command: list[str], **streams: Any) -> None:
            # It joins the job before its first instruction. Its own group keeps Ctrl-C from it.
            flags = _SUSPENDED | subprocess.CREATE_NEW_PROCESS_GROUP
            self.root = subprocess.Popen(command, creationflags=flags, **streams)
            self._job = wintypes.HANDLE(_kernel.CreateJobObjectW(None, None))
            # The system closes the job's handle if the bench is killed, and that ends the job.
            limits = _JobLimits(flags=_KILL_ON_JOB_CLOSE)
            _kernel.SetInformationJobObject(
                self._job, _EXTENDED_LIMITS, ctypes.byref(limits), ctypes.sizeof(limits)
            )
            process = wintypes.HANDLE(int(self.root._handle))
            if not _kernel.AssignProcessToJobObject(self._job, process):
                error = ctypes.WinError(ctypes.get_last_error())
                self.kill()
                raise error
            _native.NtResumeProcess(process)

        def kill(self) -> None:
            _kernel.TerminateJobObject(self._job, 1)
            _kernel.CloseHandle(self._job)
            with suppress(OSError):
                self.root.kill()

else:

    class ProcessTree:
        """A session of its own, which Ctrl-C does not reach either."""

        def __init__(self, command: list[str], **streams: Any) -> None:
            self.root = subprocess.Popen(command, start_new_session=True, **streams)
            janitor.watch(self.root.pid)

        def kill(self) -> None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.root.pid, signal.SIGKILL)
            janitor.forget(self.root.pid)
