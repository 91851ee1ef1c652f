"""The event loop on which blocking callers run coroutines."""

import asyncio
import os
import threading
from collections.abc import Coroutine
from typing import Any, TypeVar

Value = TypeVar("Value")

_THREAD_NAME = "fleetcall client"
_loops: dict[int, asyncio.AbstractEventLoop] = {}
"""By process, since a fork does not copy the thread."""
_loops_lock = threading.Lock()


def shared_loop() -> asyncio.AbstractEventLoop:
    with _loops_lock:
        if os.getpid() not in _loops:
            loop = _loops[os.getpid()] = asyncio.new_event_loop()
            threading.Thread(target=loop.run_forever, name=_THREAD_NAME, daemon=True).start()
        return _loops[os.getpid()]


def wait_for(work: Coroutine[Any, Any, Value]) -> Value:
    if threading.current_thread().name == _THREAD_NAME:
        work.close()
        raise RuntimeError("The blocking client cannot be used in an async def. Use connect_async.")
    future = asyncio.run_coroutine_threadsafe(work, shared_loop())
    try:
        return future.result()
    finally:
        # After Ctrl-C, nobody waits for it any more.
        future.cancel()
