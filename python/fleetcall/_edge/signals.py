import asyncio
import contextlib
import os
import signal
from collections.abc import Coroutine
from typing import Any

from fleetcall._core.threads import DeviceExecutor


def _reset_signals() -> None:
    """Otherwise a signal to a forked child would stop the parent's device, and not the child."""
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def run_until_signal(work: Coroutine[Any, Any, None]) -> None:
    """Runs a coroutine on a new event loop. SIGINT and SIGTERM cancel it, and it then cleans up."""

    async def main() -> None:
        asyncio.get_running_loop().set_default_executor(DeviceExecutor())
        task = asyncio.create_task(work)
        for number in (signal.SIGINT, signal.SIGTERM):
            # Only the main thread gets signals. On Windows, Ctrl-C cancels `main`, and so the task.
            with contextlib.suppress(NotImplementedError, RuntimeError, ValueError):
                asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await task

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_reset_signals)
    asyncio.run(main())
