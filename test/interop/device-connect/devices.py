"""Runs unmodified Device Connect devices with drivers of our own: python devices.py TTL ID..."""

import asyncio
import gc
import sys

from device_connect_edge import DeviceRuntime
from device_connect_edge.drivers import DeviceDriver, emit, on, rpc
from device_connect_edge.types import DeviceIdentity, DeviceStatus


class Valve(DeviceDriver):
    """A valve that counts what is asked of it."""

    device_type = "valve"
    labels = {"category": "valve", "zone": ["north", "wet"]}

    def __init__(self) -> None:
        super().__init__()
        self.runs: list[str] = []
        self.heard: list[list[object]] = []
        self.pressure = 5
        self.released = asyncio.Event()

    @property
    def identity(self) -> DeviceIdentity:
        return DeviceIdentity(device_type="valve", manufacturer="Example")

    @property
    def status(self) -> DeviceStatus:
        return DeviceStatus(location="plant/1")

    @rpc(labels={"direction": "write"})
    async def mark(self, tag: str) -> dict[str, int]:
        """Notes that it ran."""
        self.runs.append(tag)
        return {"times": self.runs.count(tag)}

    @rpc(labels={"direction": "read"})
    async def report(self) -> dict[str, object]:
        return {"runs": self.runs, "heard": self.heard}

    @rpc()
    async def odd(self, value: object) -> dict[str, object]:
        return {"type": type(value).__name__, "nan": float("nan"), "word": "NaN", "big": 2**63 + 1}

    @rpc()
    async def jam(self) -> None:
        raise RuntimeError("stuck fast")

    @rpc()
    async def hold(self) -> str:
        self.runs.append("held")
        await self.released.wait()
        return "released"

    @rpc()
    async def release(self) -> None:
        self.released.set()

    @rpc()
    async def pump(self, to: int) -> None:
        self.pressure = to
        await self.leaked(litres=to)

    @rpc()
    async def ask(self, device: str, function: str) -> object:
        return await self.invoke_remote(device, function, tag="remote")

    @emit(labels={"safety": "critical"})
    async def leaked(self, litres: int) -> None:
        """Water is on the floor."""

    @on(event_name="alarm")
    async def on_alarm(self, device_id: str, event_name: str, payload: dict[str, object]) -> None:
        self.heard.append([device_id, event_name, payload.get("level")])


async def main(ttl: int, ids: list[str]) -> None:
    turns = asyncio.Semaphore(25)

    async with asyncio.TaskGroup() as running:

        async def start(device_id: str) -> None:
            registered = asyncio.Event()

            async def on_registered() -> None:
                registered.set()

            async with turns:
                driver = Valve()
                device = DeviceRuntime(driver=driver, device_id=device_id, ttl=ttl, heartbeat_interval=1)
                device.set_heartbeat_provider(lambda: {"pressure": driver.pressure})
                device.add_registration_listener(on_registered)
                running.create_task(device.run())
                await registered.wait()

        await asyncio.gather(*map(start, ids))
        gc.freeze()
        print("ready", flush=True)


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]), sys.argv[2:]))
