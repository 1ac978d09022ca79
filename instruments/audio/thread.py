"""The one thread on which PortAudio is called.

On Windows its WASAPI and ASIO streams need COM, which each thread must start for itself.
"""

from __future__ import annotations

import ctypes
import functools
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, ParamSpec, TypeAlias, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
_Calls: TypeAlias = "SimpleQueue[tuple[Callable[[], Any], Future[Any]]]"


def on_audio_thread(function: Callable[P, T]) -> Callable[P, T]:
    """Have each call made there, in turn, while the caller waits."""

    @functools.wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        result: Future[T] = Future()
        _calls().put((functools.partial(function, *arguments, **keywords), result))
        return result.result()

    return call


@functools.cache
def _calls() -> _Calls:
    """A daemon, since an executor's thread would end before PortAudio is shut down at exit."""
    calls: _Calls = SimpleQueue()
    threading.Thread(target=_serve, args=[calls], name="audio", daemon=True).start()
    return calls


def _serve(calls: _Calls) -> None:
    if sys.platform == "win32":  # PortAudio does so too, unless another thread has loaded it
        ctypes.windll.ole32.CoInitialize(None)
    while True:
        function, result = calls.get()
        try:
            result.set_result(function())
        except BaseException as error:
            result.set_exception(error)
