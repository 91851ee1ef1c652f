import dataclasses
import datetime
import enum
from typing import Annotated, Any, Literal, NotRequired, TypedDict

import pydantic
import pytest

from fleetcall import Binary, Call, Device, InvalidRequestError, Range, emit, on_event, periodic, rpc
from fleetcall.testing import Harness


class Colour(enum.Enum):
    RED = "red"
    BLUE = "blue"


@dataclasses.dataclass
class Pose:
    x: float
    colour: Colour = Colour.RED


class Limits(TypedDict):
    low: int
    high: NotRequired[int]


class Node(pydantic.BaseModel):
    weight: int = pydantic.Field(ge=0)
    children: list["Node"] = []


def device_taking(hint):
    class Taker(Device):
        @rpc
        def take(self, value: hint):
            self.taken = value

    return Taker(id="taker")


@pytest.mark.parametrize(
    ("hint", "given", "taken", "wrong"),
    [
        (int, 5.0, 5, [5.5, "5", True, None]),
        (float, 2, 2.0, ["2", False, 10**400]),
        (bool, False, False, [0, "false"]),
        (str | None, None, None, [1]),
        (Literal[1, "fast"], 1, 1, [True, "slow"]),
        (Colour, "blue", Colour.BLUE, ["BLUE"]),
        (Annotated[int, Range(0, 100)], 100, 100, [-1, 101]),
        (list[Pose], [{"x": 1, "extra": 2}], [Pose(1.0)], [[{}], {"x": 1}, [{"x": 1, "colour": "green"}]]),
        (tuple[int, str], [1, "a"], (1, "a"), [[1], ["a", 1]]),
        (dict[int, bool], {"17": True}, {17: True}, [{"pin": True}, {"17": 1}]),
        (Limits, {"low": 1}, {"low": 1}, [{"high": 1}]),
        (datetime.date, "2030-01-31", datetime.date(2030, 1, 31), ["2030-02-31"]),
        (bytes, {"media_type": "a/b", "base64": "AQI="}, b"\1\2", ["AQI=", {"media_type": "a/b", "base64": "?"}]),
        (Binary, {"media_type": "a/b", "base64": ""}, Binary(b"", "a/b"), [{}]),
        (
            Node,
            {"weight": 1, "children": [{"weight": 2}]},
            Node(weight=1, children=[Node(weight=2)]),
            [{"weight": "1"}],
        ),
        (Annotated[int, pydantic.Field(lt=3)], 2, 2, [3]),
        (Any, {"a": [1]}, {"a": [1]}, []),
    ],
)
def test_a_hint_decides_what_the_handler_gets(hint, given, taken, wrong):
    device = device_taking(hint)
    with Harness(device) as harness:
        for value in wrong:
            refusal = harness.call("take", {"value": value})
            assert (refusal["outcome"], refusal["error"]["code"]) == ("rejected", "invalid_params")
            assert "value" in refusal["error"]["message"]
        assert not hasattr(device, "taken")
        assert harness.call("take", {"value": given})["success"]
    assert (device.taken, type(device.taken)) == (taken, type(taken))


@pytest.mark.parametrize(
    "docstring",
    [
        "Moves.\n\nArgs:\n    speed (float): How fast,\n        in m/s.\n\nReturns:\n    Nothing.",
        "Moves.\n\nParameters\n----------\nspeed : float\n    How fast,\n    in m/s.\n\nReturns\n-------\nNone",
        "Moves.\n\n:param float speed: How fast,\n    in m/s.\n:returns: Nothing.",
    ],
)
def test_the_schema_has_hints_defaults_and_the_docstring(docstring):
    class Arm(Device):
        @rpc
        def move(self, call: Call, to: Pose, speed: Annotated[float, Range(0, 2)] = 0.5): ...

        move.__doc__ = docstring

    assert Arm(id="arm")._profile().functions["move"].capability.description == "Moves."
    with Harness(Arm(id="arm")) as arm:
        pose = {"x": {"type": "number"}, "colour": {"type": "string", "enum": ["red", "blue"], "default": "red"}}
        speed = {"type": "number", "minimum": 0, "maximum": 2, "description": "How fast, in m/s.", "default": 0.5}
        assert arm.schema("move") == {
            "type": "object",
            "properties": {"to": {"type": "object", "properties": pose, "required": ["x"]}, "speed": speed},
            "required": ["to"],
        }


def test_what_a_pydantic_model_refers_to_is_at_the_root():
    with Harness(device_taking(Node)) as harness:
        schema = harness.schema("take")
    assert schema["properties"]["value"] == {"$ref": "#/$defs/Node"}
    assert schema["$defs"]["Node"]["properties"]["weight"]["minimum"] == 0


def with_members(**members):
    return lambda: Harness(type("Broken", (Device,), members)(id="broken"))


@pytest.mark.parametrize(
    ("make", "advice"),
    [
        (lambda: Harness(device_taking(complex)), "take cannot be described: complex has no JSON form"),
        (lambda: Harness(device_taking("Missing")), "'Missing' is not defined"),
        (lambda: Device(id="two words"), "cannot be a device's id"),
        (lambda: rpc("name"), "options are given by name"),
        (lambda: periodic(lambda self: None), r"@periodic\(5\)"),
        (lambda: on_event("device(cam-1)"), "selector of events"),
        (with_members(run=rpc(lambda self: None)), 'name="run"'),
        (with_members(estop=lambda self: None), "Put @rpc on it"),
        (with_members(poll=periodic(1)(lambda self: (yield))), "is a generator"),
        (lambda: type("Motor", (Device, type("Vendor", (), {"stop": print})), {}), "List Vendor before Device"),
        (with_members(go=rpc(name="go")(lambda self, *speeds: None)), "passed by name"),
        (with_members(a=emit(name="x")(lambda self: None), b=emit(name="x")(lambda self: None)), "two @emit"),
        (with_members(labels={"floor": 3}), "must be a string"),
        (with_members(failsafe=True), "number of seconds"),
    ],
)
def test_a_mistake_in_a_definition_is_refused_with_its_cause(make, advice):
    with pytest.raises(InvalidRequestError, match=advice):
        make()
