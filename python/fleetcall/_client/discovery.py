"""The calls that look at the fleet, and change nothing on a device."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, cast

from fleetcall import results
from fleetcall._client.arguments import Instant, Params, instant_ms, listed, payload, request, text
from fleetcall._client.fields import Result, always, if_set, or_none
from fleetcall._client.transport import Transport, single_change
from fleetcall._core.names import wire_labels
from fleetcall._core.values import from_printable_json
from fleetcall.v1 import registry_pb2 as wire
from fleetcall.v1.common_pb2 import Capability
from fleetcall.v1.query_pb2 import QueryRequest, QueryResponse

Expressions = str | Sequence[str]


def _value_counts(values: Iterable[wire.ValueCount]) -> dict[str, int]:
    return {each.value: each.count for each in values}


def _histogram(keys: Iterable[wire.LabelCounts]) -> Result:
    extras = ("more", "multivalued", "unique_devices")
    return {each.key: {"values": _value_counts(each.values), **if_set(each, *extras)} for each in keys}


def _device(row: wire.DeviceRow) -> Result:
    found = always(row, "device_id", "labels_json", "online") | or_none(row, "device_type", "location")
    if row.HasField("conflict"):
        found["conflict"] = always(row.conflict, "takeovers", "last_seen=last_at_ms")
    return found | if_set(row, "stopped", "claimed_by")


def _traits(function: Capability) -> Result:
    return if_set(function, "streams") | ({"timeout": function.timeout_ms / 1000} if function.timeout_ms else {})


def _device_row(row: wire.DeviceRow, with_schemas: bool) -> Result:
    found = _device(row) | always(row, "function_names") | or_none(row, "status=availability")
    found |= {"function_count": len(row.function_names)} | if_set(row, "full_status=status_json")
    if with_schemas:
        described = ("name", "description", "parameters=schema_json")
        found["functions"] = [always(each, *described) | _traits(each) for each in row.functions]
    return found


def _capability_row(row: wire.CapabilityRow, answer: wire.DiscoverResponse) -> Result:
    capability = row.capability
    schema_key = "payload_schema" if "event" in answer.scope else "parameters"
    labels = {each.key: each.value if each.HasField("value") else list(each.values) for each in capability.labels}
    return {
        "device_id": row.device_id,
        "name": capability.name,
        **(always(capability, "description", f"{schema_key}=schema_json") if answer.with_schemas else {}),
        "labels": labels or None,
        **_traits(capability),
        **({} if row.online else {"online": False}),
    }


def _page(answer: wire.DiscoverResponse | wire.LabelValues, returned: int, offset: int) -> Result:
    return {"matched": answer.matched, "returned": returned, "offset": offset, **or_none(answer, "next_offset")}


def _status_field(field: wire.FieldSummary) -> Result:
    values = {"values": _value_counts(field.values)} if field.values else {}
    return always(field, "type", "count") | if_set(field, "min", "max", "mean", "others") | values


def _time_text(time: str | Instant | None, name: str) -> str | None:
    if time is None or isinstance(time, str):
        return time
    return datetime.datetime.fromtimestamp((instant_ms(time, name) or 0) / 1000, datetime.UTC).isoformat()


class Discovery:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    async def discover(
        self,
        selector: str,
        *,
        where: str | None = None,
        bindings: Params = None,
        include_offline: bool = False,
        include_schemas: bool = False,
        include_status: bool = False,
        offset: int = 0,
        limit: int | None = None,
    ) -> results.DiscoverResult:
        """Lists the devices, functions or events that a selector matches, a page at a time. No match is no error."""
        asked = request(
            wire.DiscoverRequest,
            selector=selector,
            where=where,
            bindings_json=payload(bindings, "bindings"),
            include_offline=include_offline,
            include_schemas=include_schemas,
            include_status=include_status,
            offset=offset,
            limit=limit,
        )
        answer = await self._transport.unary("RegistryService/Discover", asked, wire.DiscoverResponse)
        rows = [_device_row(row, answer.with_schemas) for row in answer.devices]
        rows += [_capability_row(row, answer) for row in answer.capabilities]
        found = {"scope": answer.scope, **_page(answer, len(rows), offset), "results": rows}
        found |= {"label_histogram": _histogram(answer.label_histogram)}
        found |= if_set(answer, "more_keys", "conflicts", "hint")
        return cast(results.DiscoverResult, found | ({} if where is None else always(answer, "predicate_errors")))

    async def discover_labels(
        self, key: str | None = None, *, offset: int = 0, limit: int | None = None
    ) -> results.LabelsResult:
        """Lists every label and status field, or with a `key` such as "device.location" all values of that label."""
        asked = request(wire.DiscoverLabelsRequest, key=key, offset=offset, limit=limit)
        answer = await self._transport.unary("RegistryService/DiscoverLabels", asked, wire.DiscoverLabelsResponse)
        values, overview = answer.values, answer.overview
        if answer.HasField("values"):
            found = always(values, "axis", "key", "axis_total") | _page(values, len(values.values), offset)
            found |= {"values": _value_counts(values.values)} | if_set(values, "multivalued")
        else:
            found = always(overview, "total_devices", "total_functions", "total_events") | if_set(overview, "more_keys")
            found |= {
                name: _histogram(getattr(overview, name)) for name in ("device_keys", "function_keys", "event_keys")
            }
            found["status_keys"] = {field.key: _status_field(field) for field in overview.status_keys}
        return cast(results.LabelsResult, found)

    async def get_device_status(self, device_id: str) -> results.DeviceStatus:
        """Describes one device, online or not."""
        asked = wire.GetDeviceStatusRequest(device_id=text(device_id, "device_id"))
        answer = await self._transport.unary("RegistryService/GetDeviceStatus", asked, wire.GetDeviceStatusResponse)
        found = _device(answer.device) | always(answer.device, "functions=function_names")
        found |= always(answer, "events=event_names", "last_seen=last_seen_at_ms")
        found |= if_set(answer, "operator_labels_json")
        found |= {
            "status": from_printable_json(answer.status_json) or {},
            "identity": from_printable_json(answer.identity_json) or {},
        }
        if answer.HasField("clock"):
            found["clock"] = always(answer.clock, "offset_ms", "uncertainty_ms")
        return cast(results.DeviceStatus, found)

    async def label(
        self,
        selector: str,
        labels: Mapping[str, str | Sequence[str] | None],
        *,
        dry_run: bool = False,
        llm_reasoning: str | None = None,
    ) -> results.LabelResult:
        """Stores labels for the devices that match now, in place of their own with the same keys. None removes one."""
        asked = request(
            wire.LabelDevicesRequest,
            selector=text(selector, "selector"),
            set=wire_labels({key: value for key, value in labels.items() if value is not None}, "the request"),
            remove=[key for key, value in labels.items() if value is None],
            dry_run=dry_run,
            llm_reasoning=llm_reasoning,
        )
        path = "RegistryService/LabelDevices"
        answer = await self._transport.unary(path, asked, wire.LabelDevicesResponse, single_change())
        found = always(answer, "matched", "offline", "changed", "changed_devices")
        found |= if_set(answer, "own_keys", "status_keys")
        while answer.remaining:
            answer = await self._transport.unary(path, asked, wire.LabelDevicesResponse, single_change())
        return cast(results.LabelResult, found | if_set(asked, "dry_run"))

    async def forget_device(self, device_id: str) -> None:
        """Removes the record of an offline device."""
        asked = wire.ForgetDeviceRequest(device_id=text(device_id, "device_id"))
        await self._transport.unary("RegistryService/ForgetDevice", asked, wire.ForgetDeviceResponse, single_change())

    async def query(
        self,
        source: Literal["devices", "results", "events", "calls"],
        selector: str | None = None,
        *,
        of: str | None = None,
        where: str | None = None,
        bindings: Params = None,
        select: Expressions = (),
        group_by: Expressions = (),
        order_by: Expressions = (),
        since: str | Instant | None = None,
        until: str | Instant | None = None,
        offset: int = 0,
        limit: int | None = None,
    ) -> results.QueryResult:
        """Filters, groups and sorts devices, the results of the operation `of`, past events or past calls.

        `since` and `until` take a point in time, or text such as "2h" or "today".
        """
        asked = request(
            QueryRequest,
            **{"from": source},
            selector=selector,
            of=of,
            where=where,
            bindings_json=payload(bindings, "bindings"),
            select=listed(select),
            group_by=listed(group_by),
            order_by=listed(order_by),
            since=_time_text(since, "since"),
            until=_time_text(until, "until"),
            offset=offset,
            limit=limit,
        )
        response = await self._transport.last_response(
            "QueryService/Query", lambda: asked, QueryResponse, lambda each: each.HasField("answer")
        )
        answer = response.answer
        found = {"columns": list(answer.columns), "rows": [from_printable_json(row) for row in answer.rows_json]}
        counts = {"matched": int(answer.matched), "skipped": int(answer.skipped)}
        times = if_set(answer, "since=since_at_ms", "until=until_at_ms", "kept_since=kept_since_at_ms")
        notes = if_set(answer, "sample_error", "groups", "warnings", "hint", "time_columns")
        notes |= {name: round(seconds, 3) for name, seconds in times.items()}
        coverage = always(answer, "offline", "unanswered") | or_none(answer, "next_offset")
        return cast(results.QueryResult, found | counts | coverage | notes)
