"""With no argument, runs one device. With `call`, answers each line "invoke COUNT" with so many samples."""

import asyncio
import json
import sys
import time

import fleetcall


class Pinger(fleetcall.Device):
    @fleetcall.rpc
    async def ping(self) -> float:
        return time.monotonic()


async def serve() -> None:
    async with Pinger(id="device-0") as device:
        print("ready", flush=True)
        await device.wait_stopped()


# The type is in quotes, since naming it would load the client into the device.
def time_calls(fleet: "fleetcall.Fleet", count: int) -> list[float]:
    samples = []
    for _ in range(count):
        began = time.perf_counter()
        answer = fleet.invoke("device(device-0).function(ping)")
        samples.append((time.perf_counter() - began) * 1000)
        if not answer["success"]:
            raise RuntimeError(f"invoke failed: {answer}")
    return samples


if len(sys.argv) > 1:
    client = fleetcall.connect()
    for line in sys.stdin:
        print(json.dumps(time_calls(client, int(line.split()[1]))), flush=True)
else:
    asyncio.run(serve())
