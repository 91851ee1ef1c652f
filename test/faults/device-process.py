"""The devices of device-process.js, on the Python agent. Half of them count in a thread."""

import asyncio
import json
import logging
import os
import random
import sys
import time

from fleetcall import Call, Device, emit, periodic, rpc
from fleetcall._edge.calls.ledger import CallLedger

SETTINGS = json.loads(sys.argv[1])
EXECUTIONS = os.open(SETTINGS["executions"], os.O_WRONLY | os.O_APPEND)
if SETTINGS.get("forgetful"):
    CallLedger.has_ended = CallLedger.may_have_ended = lambda _ledger, _call: False


class Unit(Device):
    def __init__(self, id, serial):
        super().__init__(id, url=SETTINGS["urls"], token=SETTINGS["token"])
        self.serial = serial
        self.ticks = 0

    async def status(self):
        return {"serial": self.serial}

    @emit
    def tick(self, life: int, number: int): ...

    @periodic(SETTINGS["tickMs"] / 1000)
    async def beat(self):
        self.ticks += 1
        self.tick(os.getpid(), self.ticks)

    @rpc
    async def count(self, context: Call, call: int, scheduled: bool = False):
        await asyncio.sleep(self.write_down(context, call, scheduled))
        return self.finish(call)

    @rpc
    async def estop(self):
        return os.getpid()

    def write_down(self, context, call, scheduled):
        """Gives how long the call should then take."""
        tick = f" {context.correlation_id}" if scheduled else ""
        os.write(EXECUTIONS, f"{call} {self.id} {os.getpid()}{tick}\n".encode())
        return 0.1 if call % 5 == 0 else 0

    def finish(self, call):
        if call % 23 == 0:
            raise RuntimeError(f"failure {random.random()}")
        return {"call": call, "proof": random.random()}


class ThreadedUnit(Unit):
    def count(self, context: Call, call: int, scheduled: bool = False):
        time.sleep(self.write_down(context, call, scheduled))
        return self.finish(call)


async def main():
    units = [(ThreadedUnit if serial % 2 else Unit)(id, serial) for serial, id in enumerate(SETTINGS["ids"])]
    await asyncio.gather(*(unit.start() for unit in units))
    print("ready", flush=True)
    # It ends with its parent.
    await asyncio.to_thread(sys.stdin.read)
    os._exit(0)


logging.getLogger("fleetcall").setLevel(logging.ERROR)
asyncio.run(main())
