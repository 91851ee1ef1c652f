import asyncio
import random


class Backoff:
    """Pauses that double up to a cap. They are jittered, so that many who failed together do not return together."""

    def __init__(self, first: float = 0.1, longest: float = 5.0) -> None:
        self._first = self._next = first
        self._longest = longest

    def next_pause(self) -> float:
        ceiling, self._next = self._next, min(self._longest, 2 * self._next)
        return ceiling * random.uniform(0.5, 1)

    async def wait(self) -> None:
        await asyncio.sleep(self.next_pause())

    def reset(self) -> None:
        self._next = self._first
