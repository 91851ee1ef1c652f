import random

import pytest

from fleetcall._edge.link.clock import ControlClock
from fleetcall._edge.link.outbox import Outbox
from fleetcall._edge.link.uplink import Lane
from fleetcall.v1.device_pb2 import AttachRequest, StatusChange


@pytest.mark.parametrize("seed", range(20))
def test_the_true_time_is_always_within_the_uncertainty(seed):
    chance, now = random.Random(seed), [0.0]
    clock, offset_ms = ControlClock(lambda: now[0]), chance.uniform(-1e9, 1e9)
    for _ in range(50):
        asked_at_ms = clock.own_ms()
        now[0] += chance.expovariate(10)
        their_time_ms = clock.own_ms() + offset_ms
        now[0] += chance.expovariate(10)
        clock.measure(asked_at_ms, their_time_ms)
        assert abs(clock.now_ms() - clock.own_ms() - offset_ms) <= clock.uncertainty_ms() + 1e-3
        # Now and then the control plane's clock is set.
        offset_ms += chance.choice([0] * 9 + [60_000])


@pytest.mark.parametrize("seed", range(20))
def test_frames_arrive_whole_and_in_the_order_of_their_lanes_with_little_in_flight(seed):
    chance, wire, pieces, arrived, written = random.Random(seed), [], {}, [], []
    outbox = Outbox(wire.append, lambda: 0.0)
    sent = [(chance.choice(list(Lane)[1:]), f"{at} " + "x" * chance.choice([1, 900, 90_000])) for at in range(40)]
    for lane, text in sent:
        frame = AttachRequest(status=StatusChange(status_json=text))
        outbox.post(frame.SerializeToString(), lane, None, lambda text=text: written.append(text))
    while wire:
        assert sum(map(len, wire)) < 64 * 1024
        frame = AttachRequest.FromString(wire.pop(0))
        if frame.HasField("mark"):
            outbox.on_mark_seen()
        elif frame.HasField("fragment"):
            piece = frame.fragment
            pieces[piece.lane] = (b"" if piece.first else pieces[piece.lane]) + piece.data
            frame = AttachRequest.FromString(pieces[piece.lane]) if piece.last else frame
        if frame.HasField("status"):
            arrived.append(frame.status.status_json)
    assert arrived == written
    for lane in Lane:
        in_lane = [text for each, text in sent if each == lane]
        assert [text for text in arrived if text in in_lane] == in_lane
