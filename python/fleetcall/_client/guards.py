"""Stops, claims and rules, and the approvals that rules ask for."""

from typing import Any, Literal, cast

from fleetcall import results
from fleetcall._client.arguments import milliseconds, request, text
from fleetcall._client.fields import always, if_set
from fleetcall._client.pages import all_pages
from fleetcall._client.reports import operation_summary, target
from fleetcall._client.transport import Plan, Transport, random_key, repeatable_change
from fleetcall.v1 import guards_pb2 as wire


def _guard(guard: wire.Guard, **more: Any) -> results.Guard:
    found = always(guard, "guard_id=id", "kind", "selector", "by=made_by", "created_at_ms")
    found |= if_set(guard, "message=reason" if guard.kind == "rule" else "reason", "expires_at_ms", "effect", "when")
    if guard.HasField("approval_wait_ms"):
        found["expires_in"] = guard.approval_wait_ms / 1000
    return cast(results.Guard, found | always(guard, "devices", "device_ids", "offline", "stored") | more)


def _approval(approval: wire.Approval) -> results.Approval:
    operation = approval.operation
    found = always(operation, "correlation_id", "caller", "selector", "created_at_ms") | if_set(operation, "fire_at_ms")
    found |= always(approval, "functions", "params_json", "candidates=waiting")
    found |= if_set(approval, "effective_params_json", "where", "bindings_json", "reason=llm_reasoning")
    found |= if_set(operation.awaiting_approval, "rule", "message", "expires_at_ms")
    return cast(results.Approval, found | {"targets": [target(each) for each in approval.targets]})


class AsyncGuards:
    """Stops, claims and rules. `fleet.estop` makes a stop."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    async def list(self, *, kind: Literal["stop", "claim", "rule"] | None = None) -> results.GuardList:
        """The guards in force, oldest first."""
        asked = request(wire.ListGuardsRequest, kind=kind)
        guards = await all_pages(self._transport, "GuardService/ListGuards", asked, wire.ListGuardsResponse, "guards")
        return {"guards": [_guard(guard) for guard in guards]}

    async def claim(self, selector: str, seconds: float, *, reason: str | None = None) -> results.Guard:
        """Reserves the devices that match now, all or none. Claiming the same devices again renews the claim."""
        asked = request(wire.ClaimRequest, selector=selector, for_ms=milliseconds(seconds, "seconds"), reason=reason)
        answer = await self._transport.unary("GuardService/Claim", asked, wire.ClaimResponse, repeatable_change())
        return _guard(answer.guard)

    async def add_rule(
        self,
        name: str,
        selector: str,
        *,
        effect: Literal["deny", "ask"],
        when: str | None = None,
        message: str | None = None,
        expires_in: float | None = None,
    ) -> results.Guard:
        """Makes matching calls fail, or wait up to `expires_in` seconds for approval. For admins."""
        asked = request(
            wire.AddRuleRequest,
            name=name,
            selector=selector,
            effect=effect,
            when=when,
            message=message,
            approval_wait_ms=milliseconds(expires_in, "expires_in"),
        )
        answer = await self._transport.unary("GuardService/AddRule", asked, wire.AddRuleResponse, repeatable_change())
        return _guard(answer.guard, **if_set(answer, "warnings"))

    async def release(self, guard_id: str, *, reason: str | None = None) -> results.Guard:
        """Ends a stop, a claim or a rule. Nothing is called or started again."""
        asked, plan = (
            request(wire.ReleaseGuardRequest, id=text(guard_id, "guard_id"), reason=reason),
            repeatable_change(),
        )
        # With a key, a repeat says that it is one, and finding the guard ended is then no error.
        plan.idempotency_key = random_key()
        answer = await self._transport.unary("GuardService/ReleaseGuard", asked, wire.ReleaseGuardResponse, plan)
        return _guard(answer.guard, released=True)


class AsyncApprovals:
    """The calls that a rule has made wait. An operator or an admin other than the caller decides on each, once."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    async def list(self) -> results.ApprovalList:
        """Oldest first. `more` counts those that did not fit in the answer."""
        asked = wire.ListApprovalsRequest()
        answer = await self._transport.unary("GuardService/ListApprovals", asked, wire.ListApprovalsResponse)
        found = {"approvals": [_approval(each) for each in answer.approvals], **if_set(answer, "more")}
        return cast(results.ApprovalList, found)

    async def approve(self, correlation_id: str, *, reason: str | None = None) -> results.OperationSummary:
        """Lets the call run. Read its outcomes with `await_replies`."""
        return await self._decide("Approve", correlation_id, reason)

    async def reject(self, correlation_id: str, *, reason: str | None = None) -> results.OperationSummary:
        """Ends the call unsent."""
        return await self._decide("Reject", correlation_id, reason)

    async def _decide(self, how: str, correlation_id: str, reason: str | None) -> results.OperationSummary:
        fields = {
            "correlation_id": text(correlation_id, "correlation_id"),
            "reason": reason,
            "request_id": random_key(),
        }
        asked = request(getattr(wire, f"{how}Request"), **fields)
        plan = Plan(acts=True, advice="The decision may have been stored: approvals.list() shows if the call waits.")
        answer = await self._transport.unary(f"GuardService/{how}", asked, getattr(wire, f"{how}Response"), plan)
        return operation_summary(answer.operation)
