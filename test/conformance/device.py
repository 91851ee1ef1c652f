"""The device that the conformance suite drives, on the Python agent. It prints what its handlers do."""

import asyncio
import contextlib
import json
import math
import os
import sys
import threading
import time

from fleetcall import Binary, Call, Device, FleetError, emit, on_event, periodic, rpc

SETTINGS = json.loads(sys.argv[1])
READ = {"direction": "read"}
true_time = time.time
time.time = lambda: true_time() + SETTINGS.get("clockErrorMs", 0) / 1000


def say(line):
    os.write(1, f"{line}\n".encode())


class WithThreads(Device):
    labels = {"suite": "conformance"}
    failsafe = SETTINGS.get("failsafe")
    level = 0

    def status(self):
        return {"level": self.level}

    def disconnect(self):
        say("disconnected")

    def on_message(self, message):
        return f"echo {message['text']}"

    @periodic(3600)
    def announce(self):
        say("ready")

    @on_event(f"device({SETTINGS['id']}-friend).event(knock)")
    def hear(self, event):
        say(f"heard {event['payload']['number']}")

    @emit
    def tick(self, number: int): ...

    @rpc(labels=READ)
    def add(self, call: Call, a: int, b: int = 1):
        """Adds two numbers."""
        return {"sum": a + b, "caller": call.caller.name}

    @rpc
    def mark(self, key: str):
        say(f"ran {key}")
        return true_time() * 1000

    @rpc
    def set_level(self, level: float = math.nan):
        self.level = level

    @rpc
    def jam(self):
        raise FleetError("jammed", "It is stuck.")

    @rpc
    def work(self, call: Call):
        say("working")
        try:
            call.sleep(600)
        finally:
            say("aborted")

    @rpc
    def stubborn(self):
        say("working")
        threading.Event().wait()

    @rpc(labels=READ)
    def image(self, count: int):
        say("imaged")
        return Binary(bytes([7]) * count, "image/png")

    @rpc
    def ticks(self, count: int):
        try:
            yield from range(1, count + 1)
        finally:
            say("closed")

    @rpc
    def burst(self, count: int):
        for number in range(1, count + 1):
            self.tick(number)
        say("emitted")

    @rpc
    def estop(self, call: Call):
        say(f"stopped by {call.caller.name}")


class WithCoroutines(WithThreads):
    async def status(self):
        return super().status()

    async def mark(self, key: str):
        return super().mark(key)

    async def jam(self):
        super().jam()

    async def work(self):
        say("working")
        try:
            await asyncio.sleep(600)
        finally:
            say("aborted")

    async def stubborn(self):
        say("working")
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.Future()
        await asyncio.Future()

    async def ticks(self, count: int):
        with contextlib.closing(super().ticks(count)) as ticks:
            for tick in ticks:
                yield tick

    async def burst(self, count: int):
        super().burst(count)

    async def estop(self, call: Call):
        super().estop(call)


try:
    globals()[sys.argv[2]](id=SETTINGS["id"]).run()
except FleetError:
    sys.exit(1)
