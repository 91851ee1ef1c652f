"""With no argument, runs one device. With a number, calls it so many times and prints the samples."""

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


def time_calls(count: int) -> list[float]:
    fleet, samples = fleetcall.connect(), []
    for _ in range(count + count // 2):
        began = time.perf_counter()
        answer = fleet.invoke("device(device-0).function(ping)")
        samples.append((time.perf_counter() - began) * 1000)
        if not answer["success"]:
            raise RuntimeError(f"invoke failed: {answer}")
    return samples[-count:]


if len(sys.argv) > 1:
    print(json.dumps({"invoke": time_calls(int(sys.argv[1]))}))
else:
    asyncio.run(serve())
