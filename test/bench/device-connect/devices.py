"""Runs COUNT Device Connect devices, each on its own connection. Prints "ready" once all have registered."""

import asyncio
import gc
import sys
import time

from device_connect_edge import DeviceRuntime
from device_connect_edge.drivers import DeviceDriver, rpc

# Each heartbeat costs the registry a trip to etcd. A long lease keeps that load out of the samples.
LEASE_SECONDS = 3600
# With the whole fleet registering at once, requests would time out and be repeated.
REGISTERING_AT_ONCE = 25


class Pinger(DeviceDriver):
    device_type = "bench"

    @rpc()
    async def ping(self) -> float:
        """Says when the handler started, in seconds on the monotonic clock."""
        return time.monotonic()


async def main(count: int) -> None:
    turns = asyncio.Semaphore(REGISTERING_AT_ONCE)

    # A device that fails ends the group, and with it the process.
    async with asyncio.TaskGroup() as running:

        async def start(device_id: str) -> None:
            registered = asyncio.Event()

            async def on_registered() -> None:
                registered.set()

            async with turns:
                device = DeviceRuntime(driver=Pinger(), device_id=device_id, ttl=LEASE_SECONDS)
                device.add_registration_listener(on_registered)
                running.create_task(device.run())
                await registered.wait()

        await asyncio.gather(*(start(f"device-{number}") for number in range(count)))
        # Real devices share no heap, so they never wait for a collection of the whole fleet's objects.
        gc.freeze()
        print("ready", flush=True)


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1])))
