"""A lamp on nothing but the generated stubs: python device.py ID BATTERY"""

import json
import queue
import random
import sys
import time
from collections.abc import Iterator

import grpc
from connection import AUTH, open_channel
from fleetcall.v1 import common_pb2 as common
from fleetcall.v1 import device_pb2 as pb
from fleetcall.v1.device_pb2_grpc import DeviceServiceStub

Outbox = queue.Queue[pb.AttachRequest | None]

DECLARATION = pb.Declaration(
    labels=[common.Label(key="category", value="lamp"), common.Label(key="language", value="python")],
    functions=[common.Capability(name="flash", description="Flash once, in a colour.")],
    events=[common.Capability(name="flashed")],
)


def answer(call: pb.Call, outbox: Outbox) -> pb.Answer:
    if call.function != "flash":
        error = common.Error(code="not_found", message="There is no such function.")
        return pb.Answer(call_id=call.call_id, outcome=common.OUTCOME_REJECTED, error=error)
    result = json.dumps({"colour": json.loads(call.params_json).get("colour", "white"), "at_ns": time.time_ns()})
    outbox.put(pb.AttachRequest(emission=pb.Emission(name="flashed", payload_json=result)))
    return pb.Answer(call_id=call.call_id, outcome=common.OUTCOME_SUCCEEDED, result_json=result)


def attach(hello: pb.Hello) -> bool:
    """Serves one stream. Returns whether to dial again."""
    outbox: Outbox = queue.Queue()
    beat_s, silence_s, heard_at = 1.0, 10.0, time.monotonic()

    def frames() -> Iterator[pb.AttachRequest]:
        yield pb.AttachRequest(hello=hello)
        while time.monotonic() - heard_at < silence_s:
            try:
                frame = outbox.get(timeout=beat_s)
            except queue.Empty:
                frame = pb.AttachRequest(heartbeat=pb.Heartbeat())
            if frame is None:
                return
            yield frame
        channel.close()

    with open_channel() as channel:
        try:
            for frame in DeviceServiceStub(channel).Attach(frames(), metadata=AUTH):
                heard_at = time.monotonic()
                if frame.HasField("welcome"):
                    beat_s, silence_s = frame.welcome.heartbeat_interval_ms / 1e3, frame.welcome.silence_limit_ms / 1e3
                    print("attached", flush=True)
                elif frame.HasField("call"):
                    outbox.put(pb.AttachRequest(answer=answer(frame.call, outbox)))
                elif frame.HasField("move"):
                    outbox.put(None)
                elif frame.HasField("goodbye"):
                    print(frame.goodbye.error.message, file=sys.stderr)
                    return bool(frame.goodbye.reconnect)
        except grpc.RpcError as error:
            print(error.details(), file=sys.stderr)
            return error.code() not in (grpc.StatusCode.UNAUTHENTICATED, grpc.StatusCode.PERMISSION_DENIED)
        finally:
            outbox.put(None)
    return True


def main(device_id: str, battery: str) -> int:
    hello = pb.Hello(device_id=device_id, declaration=DECLARATION, status_json=json.dumps({"battery": int(battery)}))
    pause_s, dialled_at = 0.1, time.monotonic()
    while attach(hello):
        pause_s = 0.1 if time.monotonic() - dialled_at > 5 else min(5.0, 2 * pause_s)
        time.sleep(random.uniform(pause_s / 2, pause_s))
        dialled_at = time.monotonic()
    return 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
