"""What the client does when a request arrives and its answer does not."""

import contextlib
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest

import fleetcall
from fleetcall.v1.invoke_pb2 import InvokeRequest


class Relay:
    """Passes TCP on to a loopback port."""

    def __init__(self, url):
        self.loses_next_answer = False
        self._port = urlsplit(url).port
        self._sockets = []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._server.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        for each in list(self._sockets):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._sockets.append(self._server)
        self.cut()
        for each in self._sockets:
            each.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, far = self._server.accept()[0], socket.create_connection(("127.0.0.1", self._port))
                self._sockets += [near, far]
                for way in ((near, far, False), (far, near, True)):
                    threading.Thread(target=self._carry, args=way, daemon=True).start()

    def _carry(self, source, target, is_answer):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if is_answer and self.loses_next_answer:
                    self.loses_next_answer = False
                    return self.cut()
                target.sendall(data)


@pytest.fixture
def relay(address):
    with contextlib.closing(Relay(address["url"])) as running:
        yield running


@pytest.fixture
def client(address, relay):
    with fleetcall.connect(relay.url, address["token"]) as fleet:
        yield fleet


@pytest.mark.parametrize("method", ["invoke", "invoke_many"])
def test_a_call_with_no_key_is_not_repeated_and_says_that_it_may_have_run(client, relay, pumps, until, method):
    relay.loses_next_answer = True
    with pytest.raises(fleetcall.FleetConnectionError, match="may have run") as caught:
        getattr(client, method)(f"device({pumps[1].id}).function(read)")
    until(lambda: pumps[1].runs)
    assert (caught.value.sent, pumps[1].runs) == (True, ["read"])


def test_calls_with_a_key_are_repeated_and_run_once(client, relay, pumps):
    selector = f"device({pumps[1].id}).function(read)"
    relay.loses_next_answer = True
    assert client.invoke(selector, idempotency_key=selector)["result"] == {"bar": 1}
    relay.loses_next_answer = True
    assert client.await_replies(client.broadcast(selector)["correlation_id"])["counts"] == {"succeeded": 1}
    assert pumps[1].runs == ["read", "read"]


def test_a_repeated_stop_latches_once(client, relay, pumps, group):
    relay.loses_next_answer = True
    assert client.estop(f"device(group:{group})")["confirmed"]
    assert sum(group in guard["selector"] for guard in client.guards.list()["guards"]) == 1


def test_a_wait_and_a_subscription_read_on_after_a_break(client, fleet, relay, pumps, until):
    pump, started = pumps[1], []
    with client.subscribe(f"device({pump.id}).event(alarm)") as alarms, ThreadPoolExecutor() as threads:
        waiting = threads.submit(client.invoke_many, f"device({pump.id}).function(wait)", on_start=started.append)
        until(lambda: started and started[0] in str(fleet.operations()))
        relay.cut()
        pump.alarm(1)
        pump.may_return.set()
        assert (waiting.result(30)["counts"], alarms.get(30)["payload"]) == ({"succeeded": 1}, {"bar": 1})
    assert pump.runs == ["wait"]


def test_a_url_that_is_down_is_passed_over_and_alone_is_reported_as_unsent(address, relay, pumps):
    relay.close()
    selector = f"device({pumps[1].id}).function(read)"
    with fleetcall.connect([relay.url, address["url"]], address["token"]) as fleet:
        assert fleet.invoke(selector)["success"]
    with fleetcall.connect(relay.url, "token") as fleet, pytest.raises(fleetcall.FleetConnectionError) as caught:
        fleet.invoke(selector)
    assert (caught.value.sent, "connection refused" in str(caught.value)) == (False, True)


@pytest.mark.parametrize(("missing", "runs"), [(0, 2), (1, 1)])
def test_a_request_that_is_cut_short_does_not_run_though_its_start_is_valid(address, fleet, pumps, missing, runs):
    selector = f"device({pumps[1].id}).function(read)"
    body = InvokeRequest(selector=selector).SerializeToString()
    head = (
        f"POST /fleetcall.v1.InvokeService/Invoke HTTP/1.1\r\nhost: fleet\r\n"
        f"authorization: Bearer {address['token']}\r\n"
        f"content-type: application/proto\r\ncontent-length: {len(body) + missing}\r\n\r\n"
    )
    with socket.create_connection(("127.0.0.1", urlsplit(address["url"]).port), timeout=30) as raw:
        raw.sendall(head.encode() + body)
        if missing:
            raw.shutdown(socket.SHUT_WR)
        raw.recv(1024)
    fleet.invoke(selector)
    assert len(pumps[1].runs) == runs
