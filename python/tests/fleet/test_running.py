"""`python -m fleetcall run`, as a process."""

import contextlib
import os
import signal
import subprocess
import sys

DRIVER = """
import multiprocessing, threading, time
from fleetcall import Device, periodic, rpc

class Driver(Device):
    def start(self):
        print("motor on")

    def stop(self):
        print("motor off")

    def disconnect(self):
        print("port closed")

    @rpc
    def end_child(self):
        context = multiprocessing.get_context("fork")
        has_started = context.Event()
        child = context.Process(target=lambda: (has_started.set(), time.sleep(60)))
        child.start()
        has_started.wait()
        child.terminate()
        child.join()
        return child.exitcode

    @periodic(0.01)
    def poll(self):
        print("poll begins")
        time.sleep(0.05)
        print("poll ends")
"""


STUCK_ARM = """
import asyncio, threading
from fleetcall import Device, rpc

def block():
    print("moving")
    threading.Event().wait()

class Arm(Device):
    @rpc
    async def move(self):
        await asyncio.to_thread(block)

    @rpc
    async def estop(self):
        return await asyncio.to_thread(lambda: "braked")
"""


@contextlib.contextmanager
def running(source, address, group, tmp_path):
    (tmp_path / "driver.py").write_text(source)
    variables = {"FLEETCALL_URL": address["url"], "FLEETCALL_TOKEN": address["token"], "PYTHONUNBUFFERED": "1"}
    command = [sys.executable, "-m", "fleetcall", "run", tmp_path / "driver.py", "--id", group]
    with subprocess.Popen(command, env=os.environ | variables, stdout=subprocess.PIPE, text=True) as device:
        try:
            yield device
        finally:
            device.kill()


def test_work_in_to_thread_is_reported_by_a_stop_and_does_not_hold_up_the_exit(address, fleet, group, tmp_path, until):
    with running(STUCK_ARM, address, group, tmp_path) as device:
        until(lambda: fleet.discover(f"device({group})")["matched"])
        # More than the threads of asyncio's own executor.
        for _ in range(40):
            fleet.broadcast(f"device({group}).function(move)")
            assert device.stdout.readline() == "moving\n"
        stop = fleet.estop(f"device({group})")
        fleet.guards.release(stop["guard_id"])
        assert (stop["results"][0]["result"], stop["still_running_devices"]) == ("braked", [group])
        device.send_signal(signal.SIGINT)
        assert device.wait(30) == 0


def test_signals_and_the_order_of_a_shutdown(address, fleet, group, tmp_path):
    with running(DRIVER, address, group, tmp_path) as device:
        assert device.stdout.readline() == "poll begins\n"
        for _ in range(2):
            assert fleet.invoke(f"device({group}).function(end_child)")["result"] == -signal.SIGTERM
        device.send_signal(signal.SIGINT)
        output = device.stdout.read()
        assert device.wait(30) == 0
    assert output.endswith("poll ends\nport closed\n")
    assert "motor" not in output
