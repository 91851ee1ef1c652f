import asyncio
import math

import pytest

import fleetcall


def test_every_kind_of_call(fleet, pumps, group):
    everyone, ids = f"device(group:{group})", [pump.id for pump in pumps]
    assert fleet.invoke(f"device({ids[1]}).function(read)")["result"] == {"bar": 1}
    fallback = fleet.invoke_device_with_fallback(ids, "read")
    assert (fallback["device_id"], fallback["failed_devices"][0]["error"]["message"]) == (
        ids[1],
        "The sensor is loose.",
    )
    readings = fleet.invoke_many(f"{everyone}.function(read)")
    assert readings["counts"] == {"failed": 1, "succeeded": 2}
    among = {"among": "last", "among_where": "result.bar > 1"}
    assert [row["device_id"] for row in fleet.invoke_many(f"{everyone}.function(read)", **among)["results"]] == ids[2:]
    assert [row["device_id"] for row in fleet.retry(readings["correlation_id"])["errors"]] == ids[:1]
    with pytest.raises(fleetcall.InvalidRequestError, match="outcomes is empty"):
        fleet.retry(readings["correlation_id"], outcomes=[])
    assert fleet.query("calls", everyone, since=1_500_000_000.5)["since"] == 1_500_000_000.5
    assert fleet.query("results", of=readings["correlation_id"], select="avg(result.bar)")["rows"] == [[1.5]]
    timed = fleet.broadcast(f"{everyone}.function(read)", where="status.hours > 5", fire_in=0.2, on_late="fire")
    assert [reply["success"] for reply in fleet.follow_replies(timed["correlation_id"])] == [True, True]
    assert fleet.await_replies(timed["correlation_id"], timeout=math.inf)["counts"] == {"declined": 1, "succeeded": 2}
    held = fleet.broadcast(f"{everyone}.function(read)", fire_in=60)["correlation_id"]
    assert not fleet.await_replies(held, timeout=0)["done"]
    assert fleet.cancel(held)["cancelled"]


def test_a_function_gives_its_calls_their_time_out(fleet, pumps):
    selector = f"device({pumps[1].id}).function(count)"
    assert fleet.discover(selector)["results"][0]["timeout"] == 90
    called = fleet.invoke(selector, {"to": 1}, idempotency_key=pumps[1].id, llm_reasoning="a check")
    details = fleet.get_operation(called["correlation_id"])
    assert (called["success"], details["timeout"], details["reason"]) == (True, 90, "a check")


def test_labels_are_given_and_removed(fleet, pumps):
    pump = pumps[0].id
    assert fleet.label(f"device({pump})", {"line": ["a", "b"], "bay": "7"})["changed_devices"] == [pump]
    fleet.label(f"device({pump})", {"bay": None})
    assert fleet.get_device_status(pump)["operator_labels"] == {"line": ["a", "b"]}


def test_a_stream_gives_its_chunks_and_leaving_it_cancels_the_call(fleet, pumps, until):
    selector = f"device({pumps[1].id}).function(count)"
    stream = fleet.stream(selector, {"to": 40})
    assert (list(stream), stream.result()["result"]) == (list(range(40)), 39)
    for _chunk in fleet.stream(selector, {"to": 10**9}):
        break
    until(lambda: pumps[1].runs == ["counted", "cancelled"])


@pytest.mark.parametrize(
    ("call", "kind", "cause"),
    [
        (lambda fleet, all: fleet.invoke(all), fleetcall.AmbiguousMatchError, "matches 3"),
        (lambda fleet, all: fleet.invoke_many("device(nobody).function(read)"), fleetcall.NoMatchError, "nobody"),
        (lambda fleet, all: fleet.invoke_many(all[:-1]), fleetcall.InvalidRequestError, "position"),
        (lambda fleet, all: fleet.invoke_many(all, wehre="false"), fleetcall.InvalidRequestError, "no option 'wehre'"),
        (lambda fleet, all: fleet.broadcast(all, where=""), fleetcall.InvalidRequestError, "empty"),
        (lambda fleet, all: fleet.broadcast(all, among=""), fleetcall.InvalidRequestError, "among"),
        (lambda fleet, all: fleet.broadcast(all, dry_run="yes"), fleetcall.InvalidRequestError, "dry_run"),
        (lambda fleet, all: fleet.broadcast(all, fire_in="5s"), fleetcall.InvalidRequestError, "number of seconds"),
        (lambda fleet, all: fleet.broadcast(all, {"bar": math.nan}), fleetcall.InvalidRequestError, '"bar" is nan'),
        (lambda fleet, all: fleet.await_replies("br-0"), fleetcall.NotFoundError, "no operation"),
        (lambda fleet, all: fleet.subscribe(all), fleetcall.InvalidRequestError, "event"),
    ],
)
def test_a_refusal_is_typed_and_runs_nothing(fleet, pumps, group, call, kind, cause):
    with pytest.raises(kind, match=cause):
        call(fleet, f"device(group:{group}).function(read)")
    assert [pump.runs for pump in pumps] == [[], [], []]


def test_events_can_be_read_on_from_a_cursor(fleet, pumps, group):
    selector = f"device(group:{group}).event(alarm)"
    with fleet.subscribe(selector, where="payload.bar > 1") as alarms:
        assert alarms.get(timeout=0.05) is None
        for bar in (1, 2, 3):
            pumps[0].alarm(bar)
        assert next(alarms)["payload"] == {"bar": 2}
    with fleet.subscribe(selector, since=alarms.cursor) as later, fleet.subscribe(selector, since_ago=60) as past:
        assert [later.get(20)["payload"], past.get(20)["payload"]] == [{"bar": 3}, {"bar": 1}]


def test_stops_claims_and_approvals(fleet, pumps, group):
    everyone, one = f"device(group:{group})", f"device({pumps[1].id}).function(read)"
    stop = fleet.estop(everyone, reason="a drill")
    assert (stop["confirmed"], fleet.invoke(one)["outcome"]) == (True, "denied")
    assert fleet.guards.release(stop["guard_id"])["reason"] == "a drill"
    claim = fleet.guards.claim(everyone, 60)
    assert claim in fleet.guards.list(kind="claim")["guards"]
    fleet.guards.release(claim["guard_id"])
    fleet.guards.add_rule(group, everyone, effect="ask", expires_in=60)
    waiting = fleet.invoke_many(one)
    assert waiting["awaiting_approval"]["rule"] == group
    assert waiting["correlation_id"] in [each["correlation_id"] for each in fleet.approvals.list()["approvals"]]
    with pytest.raises(fleetcall.PermissionDeniedError):
        fleet.approvals.approve(waiting["correlation_id"])
    assert pumps[1].runs == []


def test_a_validator_cannot_take_params_past_a_rule(fleet, pumps, group):
    selector = f"device({pumps[1].id}).function(dose)"
    fleet.guards.add_rule(group, selector, effect="deny", when="params.dose.millilitres > 10")
    outcomes = [fleet.invoke(selector, {"dose": {"millilitres": amount}}).get("outcome") for amount in (5, 50, -50)]
    assert (outcomes, pumps[1].runs) == ([None, "denied", "denied"], [5])


def test_mail_and_rooms(fleet, pumps, group):
    inbox = pumps[0].id
    sent = fleet.messages.send(inbox, {"task": 2**70}, kind="job")
    with fleet.messages.follow(inbox=inbox) as mail:
        message = next(mail)
    assert (message["from"], message["data"], message["kind"]) == ("admin", {"task": 2**70}, "job")
    fleet.messages.reply(message["message_id"], "done", inbox=inbox)
    assert fleet.messages.receipts(sent["message_id"])["counts"] == {"read": 1}
    assert [each.get("text") for each in fleet.messages.history(thread=sent["thread_id"])["messages"]] == [None, "done"]
    assert fleet.rooms.join(group, inbox=inbox)["members"] == 1
    fleet.rooms.join(group)
    assert fleet.messages.send(f"#{group}", "hello", wait=0.05)["reply"] is None
    assert {member["name"]: member["unread"] for member in fleet.rooms.members(group)["members"]} == {
        "admin": 0,
        inbox: 1,
    }
    assert fleet.messages.inbox(inbox=inbox, ack=True)["unread"] == 0
    assert not fleet.rooms.leave(group)["joined"]


def test_labels_can_change_within_the_limits(fleet, pumps, group, until):
    with pytest.raises(fleetcall.LimitExceededError):
        pumps[0].set_labels({f"key{number}": "value" for number in range(65)})
    pumps[0].set_labels({"group": group, "mode": ["manual"]})
    until(lambda: fleet.discover(f"device(group:{group}, mode:manual)")["matched"] == 1)


def test_the_async_client_has_the_same_methods(address, fleet, pumps):
    def public(thing):
        return {name for name in dir(thing) if not name.startswith("_")}

    async def use():
        async with fleetcall.connect_async(**address) as client:
            assert public(client) == public(fleet)
            for name in ("guards", "approvals", "schedules", "messages", "rooms"):
                assert public(getattr(client, name)) == public(getattr(fleet, name))
            async with client.subscribe(f"device({pumps[1].id}).event(alarm)") as alarms:
                pumps[1].alarm(7)
                chunks = [chunk async for chunk in client.stream(f"device({pumps[1].id}).function(count)", {"to": 3})]
                return chunks, (await anext(alarms))["payload"]

    assert asyncio.run(use()) == ([0, 1, 2], {"bar": 7})
