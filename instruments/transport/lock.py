"""One run at a time on an instrument. The operating system frees the lock when its process dies."""

from __future__ import annotations

import hashlib
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from instruments.errors import InstrumentError
from instruments.transport.address import Address

if TYPE_CHECKING:
    from filelock import BaseFileLock


class InUseError(InstrumentError):
    """Another run on this computer holds the instrument."""


def take_lock(address: Address, name: str) -> BaseFileLock:
    from filelock import FileLock, Timeout

    stem = hashlib.sha256(address.key.encode()).hexdigest()[:16]
    path = Path(tempfile.gettempdir()) / f"modembench-{stem}.lock"
    lock = FileLock(path, mode=0o666, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InUseError(f"{name}: in use by another run; wait for it, or stop it") from None
    except OSError as error:
        raise InUseError(f"{name}: cannot take the lock {path}: {error.strerror}") from None
    return lock
