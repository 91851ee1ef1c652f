"""Finds the lamps, flashes those with enough battery on one beat, and prints what came of it."""

import json

from connection import AUTH, open_channel
from fleetcall.v1.broadcast_pb2 import BroadcastRequest
from fleetcall.v1.broadcast_pb2_grpc import BroadcastServiceStub
from fleetcall.v1.common_pb2 import Outcome
from fleetcall.v1.events_pb2 import SubscribeRequest
from fleetcall.v1.events_pb2_grpc import EventServiceStub
from fleetcall.v1.operation_pb2 import OperationSpec
from fleetcall.v1.registry_pb2 import DiscoverRequest
from fleetcall.v1.registry_pb2_grpc import RegistryServiceStub
from fleetcall.v1.replies_pb2 import AwaitRepliesRequest
from fleetcall.v1.replies_pb2_grpc import RepliesServiceStub

LAMPS = "device(category:lamp)"


def main() -> None:
    with open_channel() as channel:
        found = RegistryServiceStub(channel).Discover(DiscoverRequest(selector=LAMPS), metadata=AUTH)
        print("found", *(device.device_id for device in found.devices))

        events = EventServiceStub(channel).Subscribe(
            SubscribeRequest(selector=f"{LAMPS}.event(flashed)"), metadata=AUTH, timeout=60
        )
        next(events)  # From the first response on, nothing is missed.

        spec = OperationSpec(
            selector=f"{LAMPS}.function(flash)",
            params_json=json.dumps({"colour": "green"}),
            where="status.battery > 30",
            fire_in_ms=500,
            on_late="fire",
        )
        started = BroadcastServiceStub(channel).Broadcast(BroadcastRequest(spec=spec), metadata=AUTH)

        request = AwaitRepliesRequest(correlation_id=started.operation.correlation_id, timeout_ms=10_000)
        while True:
            report = RepliesServiceStub(channel).AwaitReplies(request, metadata=AUTH).report
            for row in report.outcomes:
                print("outcome", row.device_id, Outcome.Name(row.outcome), row.result_json)
            if report.operation.done and not report.more:
                break
            request.cursor = report.next_cursor

        first = next(event for response in events for event in response.events)
        print("event", first.device_id, first.name, first.payload_json)
        events.cancel()


if __name__ == "__main__":
    main()
