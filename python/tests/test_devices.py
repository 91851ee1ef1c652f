import asyncio
import datetime
import decimal
import io
import math
import sys
import threading

import numpy
import pytest
from PIL import Image

from fleetcall import Binary, Call, Device, InvalidRequestError, emit, on_event, periodic, rpc
from fleetcall.testing import Harness


class Rig(Device):
    id = "rig"
    failsafe = 60

    def __init__(self, value=None):
        self.value = value
        self.log = []
        self.has_started = threading.Semaphore(0)
        self.may_return = threading.Event()

    def connect(self):
        self.log.append("connect")

    def disconnect(self):
        self.log.append("disconnect")

    def status(self):
        return {"location": "lab", "value": self.value}

    @rpc(labels={"direction": "read"})
    def read(self):
        return self.value

    @rpc
    def throw(self):
        raise self.value

    @rpc
    def block(self):
        self.has_started.release()
        self.may_return.wait()

    @rpc
    def move(self, call: Call):
        self.has_started.release()
        call.sleep(60)

    @rpc(name="stop", labels={"safety": "stop"})
    def halt(self, call: Call):
        self.log.append(f"halted by {call.caller.name}")

    @rpc
    def scan(self):
        yield 1
        yield 2
        return "done"

    @emit
    def reading(self, celsius: float, unit: str = "C"): ...

    @periodic(5)
    def sample(self):
        self.reading(self.value)

    @on_event("event(door)")
    async def on_door(self, event):
        self.log.append(event["payload"])


UTC_NOON = datetime.datetime(2030, 1, 31, 12, tzinfo=datetime.UTC)


@pytest.mark.parametrize(
    ("value", "sent"),
    [
        (numpy.float32(21.7), 21.7),
        (numpy.array([[1, 2]], dtype="uint8"), [[1, 2]]),
        (numpy.array([1, numpy.nan, numpy.inf], dtype="float16"), [1, None, None]),
        ({numpy.int64(3): numpy.bool_(True)}, {"3": True}),
        (numpy.timedelta64(1_500_000_000, "ns"), 1.5),
        (UTC_NOON, "2030-01-31T12:00:00+00:00"),
        ((decimal.Decimal("1.5"), {7}, 2**70), [1.5, [7], 2**70]),
        (b"\xff\xd8\xff", {"media_type": "image/jpeg", "base64": "/9j/"}),
        ("half \ud800 a pair", "half \ufffd a pair"),
    ],
    ids=ascii,
)
def test_values_of_hardware_libraries_can_be_results_and_statuses(value, sent):
    with Harness(Rig(value)) as rig:
        assert rig.call("read")["result"] == sent
        assert rig.status()["value"] == sent


def test_an_image_of_pillow_is_sent_as_png():
    with Harness(Rig(Image.new("RGB", (3, 2), "red"))) as rig:
        sent = Binary.from_json(rig.call("read")["result"])
    assert (sent.media_type, Image.open(io.BytesIO(sent.data)).getpixel((2, 1))) == ("image/png", (255, 0, 0))


def nested(depth):
    return [nested(depth - 1)] if depth else []


def containing_itself():
    value = []
    value.append(value)
    return value


@pytest.mark.parametrize(
    "value", [object(), 1j, nested(70), containing_itself()], ids=lambda value: type(value).__name__
)
def test_a_value_that_cannot_be_sent_fails_only_its_call_and_its_status(value):
    device = Rig(1)
    with Harness(device) as rig:
        device.value = value
        assert "The function ran, but its result could not be sent" in rig.call("read")["error"]["message"]
        assert rig.status().keys() == {"status_error", "last_location"}
        device.value = 2
        assert rig.status() == {"location": "lab", "value": 2}


@pytest.mark.parametrize(
    "error", [StopIteration(), SystemExit(1), KeyError("pin"), OSError("bad \udcff byte")], ids=ascii
)
def test_whatever_a_handler_raises_fails_its_call(error):
    with Harness(Rig(error)) as rig:
        result = rig.call("throw")
    assert (result["outcome"], result["error"]["code"]) == ("failed", "invoke_failed")


def test_a_stop_runs_while_more_handlers_block_than_any_pool_has_threads():
    device = Rig()
    with Harness(device) as rig:
        blocked = [rig.start("block") for _ in range(100)]
        moving = rig.start("move")
        assert all(device.has_started.acquire(timeout=20) for _ in range(101))
        assert [stop["success"] for stop in rig.estop()] == [True]
        assert moving.result()["error"]["code"] == "cancelled"
        assert rig.call("move")["error"]["code"] == "stopped"
        assert rig.call("read")["success"]
        device.may_return.set()
        assert all(call.result()["success"] for call in blocked)
        rig.release()
        assert rig.call("block")["success"]
    assert device.log == ["connect", "halted by test", "disconnect"]


def test_a_status_that_blocks_does_not_hold_up_a_stop():
    class Busy(Rig):
        def status(self):
            if self.value:
                self.may_return.wait()
            return {}

    device = Busy()
    with Harness(device) as rig:
        device.value = "the port is busy"
        assert rig.estop()[0]["success"]
        device.may_return.set()


def test_the_harness_drives_events_timers_streams_and_the_failsafe():
    device = Rig(21)
    with Harness(device) as rig:
        rig.run_periodic("sample")
        device.reading(math.nan)
        with pytest.raises(InvalidRequestError, match="celsius must be a number"):
            device.reading("warm")
        rig.deliver_event("event(door)", "door", {"open": True})
        scan = rig.start("scan")
        assert (scan.result()["result"], scan.chunks) == ("done", [1, 2])
        rig.trigger_failsafe()
        assert [(event["event"], event["payload"]) for event in rig.events] == [
            ("reading", {"celsius": 21, "unit": "C"}),
            ("reading", {"celsius": None, "unit": "C"}),
            ("failsafe_triggered", {"after_ms": 60_000, "stopped": True}),
        ]
    assert device.log == ["connect", {"open": True}, "halted by failsafe", "disconnect"]


def test_hardware_that_fails_to_open_ends_the_start_and_is_not_closed():
    class Unplugged(Rig):
        def connect(self):
            raise FileNotFoundError("no such port")

    device = Unplugged()
    with pytest.raises(FileNotFoundError), Harness(device):
        sys.exit("It must not start.")
    assert device.log == []


def test_a_call_that_is_cancelled_as_it_starts_says_truly_whether_it_ran():
    device = Rig()
    with Harness(device) as rig:
        for _ in range(300):
            call = rig.start("move")
            call.cancel()
            outcome = call.result()["outcome"]
            assert outcome == ("failed" if device.has_started.acquire(blocking=False) else "cancelled")


def test_an_override_stays_a_stop_and_a_driver_keeps_its_own_start_and_stop():
    class Vendor:
        def start(self):
            self.log.append("motor on")

        def stop(self):
            self.log.append("motor off")

    class Motor(Vendor, Rig):
        @rpc
        def halt(self):
            self.stop()

    device = Motor()
    with Harness(device) as motor:
        assert [stop["function"] for stop in motor.estop()] == ["stop"]
    assert device.log == ["connect", "motor off", "disconnect"]


def test_a_device_that_is_stopping_lets_its_stop_function_finish():
    class Brake(Rig):
        async def halt(self):
            self.has_started.release()
            await asyncio.sleep(0.05)
            self.log.append("brakes on")

    device = Brake()
    with Harness(device) as brake:
        brake.start("stop")
        assert device.has_started.acquire(timeout=20)
    assert device.log == ["connect", "brakes on", "disconnect"]


def test_a_device_in_a_harness_reaches_no_fleet_and_cannot_block_its_loop():
    class Chatty(Device):
        @rpc
        def ask(self):
            return self.blocking_fleet

        @rpc
        async def freeze(self, call: Call):
            call.sleep(60)

    with Harness(Chatty(id="a")) as alone, Harness(Chatty(id="b"), fleet="a mock") as mocked:
        assert "has no fleet" in alone.call("ask")["error"]["message"]
        assert mocked.call("ask")["result"] == "a mock"
        assert "await asyncio.sleep" in alone.call("freeze")["error"]["message"]


def test_a_status_that_was_cancelled_once_is_read_again():
    class Flaky(Rig):
        async def status(self):
            if self.value:
                raise asyncio.CancelledError
            return {}

    device = Flaky(True)
    with Harness(device) as rig:
        assert "status_error" in rig.status()
        device.value = False
        assert rig.status() == {}
