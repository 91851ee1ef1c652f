import asyncio
import inspect
import json

import pydantic
import pytest

import fleetcall
from fleetcall.tools import fleet_tools
from fleetcall.tools._handlers import HANDLERS
from fleetcall.tools._size import MOST_BYTES, fit


@pytest.fixture
def tools(fleet):
    return {tool.__name__: tool for tool in fleet_tools(fleet)}


def test_every_tool_of_the_catalogue_has_a_handler_and_a_signature_that_pydantic_can_read(tools):
    assert tools.keys() == HANDLERS.keys()
    for tool in tools.values():
        derived, declared = pydantic.TypeAdapter(tool).json_schema(), tool.input_schema
        assert {name.rstrip("_") for name in derived["properties"]} == declared["properties"].keys()
        assert {name.rstrip("_") for name in derived.get("required", [])} == set(declared.get("required", []))


def test_a_model_finds_calls_and_stops_devices(tools, pumps, group):
    everyone = f"device(group:{group})"
    assert tools["discover_labels"](key="device.group")["values"][group] == 3
    assert tools["discover"](everyone, limit="2", where="")["next_offset"] == 2
    assert tools["get_device_status"](pumps[2].id)["status"] == {"hours": 20}
    assert tools["invoke"](f"device({pumps[1].id}).function(count)", params='{"to": 2}')["result"] == 1
    assert tools["invoke_device_with_fallback"](function="read", selector=everyone)["device_id"] == pumps[1].id
    assert tools["invoke_many"](f"{everyone}.function(read)", max_concurrency=2)["succeeded"] == 2
    started = tools["broadcast"](f"{everyone}.function(read)")["correlation_id"]
    assert [row["device_id"] for row in tools["await_replies"](started, outcome="failed")["replies"]] == [pumps[0].id]
    assert len(tools["await_replies"](started, offset=1)["targets"]) == 2
    assert tools["query"](from_="results", of=started, select="sum(result.bar)")["rows"] == [[3]]
    assert tools["cancel"](started)["done"]
    cursor = tools["wait_for_event"](f"{everyone}.event(alarm)", timeout=0)["next_cursor"]
    pumps[0].alarm(9)
    assert tools["wait_for_event"](f"{everyone}.event(alarm)", cursor=cursor)["events"][0]["payload"] == {"bar": 9}
    made = tools["schedule"]("create", selector=f"{everyone}.function(read)", every=3600, until="2099-01-01T00:00Z")
    assert tools["schedule"]("cancel", schedule_id=made["schedule_id"])["end_reason"] == "cancelled"
    assert tools["claim"]("release", guard_id=tools["claim"](selector=everyone, for_=5)["guard_id"])["released"]
    stop = tools["estop"](everyone)
    assert stop["confirmed"]
    assert "A person must release" in tools["claim"]("release", guard_id=stop["guard_id"])["error"]["message"]


@pytest.mark.parametrize("mistake", [{"wehre": "false"}, {"among": ""}, {"dry_run": "maybe"}, {"fire_at": "soon"}])
def test_a_mistake_is_an_answer_and_runs_nothing(tools, pumps, group, mistake):
    answer = tools["invoke_many"](f"device(group:{group}).function(read)", **mistake)
    assert next(iter(mistake)) in answer["error"]["message"]
    assert [pump.runs for pump in pumps] == [[], [], []]


def test_an_async_client_gives_async_tools(address, pumps):
    async def use():
        async with fleetcall.connect_async(**address) as fleet:
            [discover, *_] = fleet_tools(fleet)
            return inspect.iscoroutinefunction(discover), (await discover(f"device({pumps[0].id})"))["matched"]

    assert asyncio.run(use()) == (True, 1)


def test_a_large_answer_keeps_its_counts_and_its_failures():
    results = [{"device_id": f"pump-{at}", "function": "read", "result": at} for at in range(5000)]
    errors = [{"device_id": "odd", "function": "read", "outcome": "failed", "error": {"code": "x", "message": "y"}}]
    answer = fit({"counts": {"succeeded": 5000, "failed": 1}, "results": results, "errors": errors}, 0, "")
    assert len(json.dumps(answer, separators=(",", ":"))) < MOST_BYTES + 200
    assert (answer["counts"]["succeeded"], answer["groups"][0]["devices"]) == (5000, ["odd"])
    page = fit({"results": results, "returned": 5000, "next_offset": None}, 100, "")
    assert page["next_offset"] == 100 + len(page["results"]) == 100 + page["returned"] < 5000
