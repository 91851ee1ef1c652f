"""An unchanged Device Connect device, in its default mode: Zenoh, with no router and no registry."""

import asyncio
import signal

from device_connect_edge import DeviceRuntime
from device_connect_edge.drivers import DeviceDriver, emit, rpc


class Valve(DeviceDriver):
    device_type = "valve"
    labels = {"category": "valve"}
    released = asyncio.Event()

    @rpc(labels={"direction": "write"})
    async def pump(self, litres: int) -> dict[str, int]:
        """Lets water through."""
        print(f"pumped {litres}", flush=True)
        await self.leaked(litres=litres)
        return {"litres": litres}

    @rpc()
    async def hold(self) -> str:
        print("holding", flush=True)
        await self.released.wait()
        return "released"

    @rpc()
    async def jam(self) -> None:
        raise RuntimeError("stuck fast")

    @rpc(labels={"direction": "read"})
    async def release(self) -> None:
        self.released.set()

    @rpc()
    async def estop(self) -> None: ...

    @emit()
    async def leaked(self, litres: int) -> None:
        """Water is on the floor."""


async def main() -> None:
    device = DeviceRuntime(driver=Valve(), device_id="valve.1", messaging_backend="zenoh", allow_insecure=True)
    running, stopping = asyncio.create_task(device.run()), asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
    await stopping.wait()
    await device.stop()
    running.cancel()


asyncio.run(main())
