import asyncio
import random


class Backoff:
    """Pauses that double up to a cap. They are jittered, so that many who failed together do not return together."""

    def __init__(self, first: float = 0.1, longest: float = 5.0) -> None:
        self._first = self._next = first
        self._longest = longest

    async def wait(self) -> None:
        ceiling, self._next = self._next, min(self._longest, 2 * self._next)
        await asyncio.sleep(ceiling * random.uniform(0.5, 1))

    def reset(self) -> None:
        self._next = self._first
