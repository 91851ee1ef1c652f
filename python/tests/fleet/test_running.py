"""`python -m fleetcall run`, as a process."""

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


def test_signals_and_the_order_of_a_shutdown(address, fleet, group, tmp_path):
    (tmp_path / "driver.py").write_text(DRIVER)
    variables = {"FLEETCALL_URL": address["url"], "FLEETCALL_TOKEN": address["token"], "PYTHONUNBUFFERED": "1"}
    command = [sys.executable, "-m", "fleetcall", "run", tmp_path / "driver.py", "--id", group]
    with subprocess.Popen(command, env=os.environ | variables, stdout=subprocess.PIPE, text=True) as device:
        try:
            assert device.stdout.readline() == "poll begins\n"
            for _ in range(2):
                assert fleet.invoke(f"device({group}).function(end_child)")["result"] == -signal.SIGTERM
            device.send_signal(signal.SIGINT)
            output = device.stdout.read()
            assert device.wait(30) == 0
        finally:
            device.kill()
    assert output.endswith("poll ends\nport closed\n")
    assert "motor" not in output
