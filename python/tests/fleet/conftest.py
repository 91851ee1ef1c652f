"""These tests need a scratch control plane. `npm run test:python` starts one, and names it in two variables."""

import asyncio
import os
import secrets
import threading
import time

import pydantic
import pytest

import fleetcall
from fleetcall import Call, Device, emit, rpc


class Dose(pydantic.BaseModel):
    millilitres: float

    @pydantic.field_validator("millilitres")
    @classmethod
    def drop_sign(cls, amount):
        return abs(amount)


class Pump(Device):
    def __init__(self, group, number, **address):
        super().__init__(f"{group}-{number}", labels={"group": group}, **address)
        self.number = number
        self.runs = []
        self.may_return = threading.Event()

    def status(self):
        return {"hours": self.number * 10}

    @emit
    def alarm(self, bar: float): ...

    @rpc
    def read(self):
        self.runs.append("read")
        if self.number == 0:
            raise OSError("The sensor is loose.")
        return {"bar": self.number}

    @rpc
    def dose(self, dose: Dose):
        self.runs.append(dose.millilitres)

    @rpc
    def wait(self):
        self.runs.append("wait")
        self.may_return.wait()

    @rpc(timeout=90)
    def count(self, call: Call, to: int):
        try:
            yield from range(to)
        finally:
            self.runs.append("cancelled" if call.cancelled else "counted")

    @rpc
    def estop(self): ...


@pytest.fixture(scope="session")
def address():
    if "TEST_FLEET_URL" not in os.environ:
        pytest.skip("Run these with: npm run test:python")
    return {"url": os.environ["TEST_FLEET_URL"], "token": os.environ["TEST_FLEET_TOKEN"]}


@pytest.fixture
def fleet(address):
    with fleetcall.connect(**address) as client:
        yield client


@pytest.fixture
def group():
    return f"g{secrets.token_hex(4)}"


@pytest.fixture
def pumps(address, group):
    """Three pumps, of which the first fails to read."""
    loop, devices = asyncio.new_event_loop(), [Pump(group, number, **address) for number in range(3)]
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        for device in devices:
            asyncio.run_coroutine_threadsafe(device.start(), loop).result(30)
        yield devices
    finally:
        for device in devices:
            device.may_return.set()
            asyncio.run_coroutine_threadsafe(device.stop(), loop).result(30)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@pytest.fixture
def until():
    def wait(holds):
        deadline = time.monotonic() + 30
        while not holds():
            assert time.monotonic() < deadline, "Gave up waiting."
            time.sleep(0.02)

    return wait
