"""Operations and their outcomes as results."""

import collections
from collections.abc import Iterable, Sequence
from typing import cast

from fleetcall import results
from fleetcall._client.fields import Result, always, if_set, or_none
from fleetcall._core.values import from_printable_json
from fleetcall.v1 import common_pb2 as common
from fleetcall.v1.operation_pb2 import CallNotes, Operation, OutcomeCount, Report, TargetOutcome

_NAMES = {number: name.removeprefix("OUTCOME_").lower() for name, number in common.Outcome.items() if number}
_REPLIES = (common.OUTCOME_SUCCEEDED, common.OUTCOME_FAILED, common.OUTCOME_REJECTED)
_NOT_FAILURES = (common.OUTCOME_SUCCEEDED, common.OUTCOME_DECLINED, common.OUTCOME_PENDING)


def _name(outcome: int) -> str:
    """An outcome that this release does not know is `unknown`, the one that promises nothing."""
    return _NAMES.get(outcome, "unknown")


def is_reply(row: TargetOutcome) -> bool:
    return row.outcome in _REPLIES


class OutcomeTable:
    """Keeps the latest outcome of each target, out of the reports on one operation."""

    def __init__(self, cursor: str = "") -> None:
        self.cursor = cursor
        self.replies = 0
        self._rows: dict[tuple[str, str], TargetOutcome] = {}
        # Targets whose answers were heard but never stored. The next dispatcher calls them `unknown`.
        self._unstored: set[tuple[str, str]] = set()
        self._last = Report()

    @property
    def operation(self) -> Operation:
        return self._last.operation

    @property
    def is_done(self) -> bool:
        return self.operation.done and not self._last.more

    @property
    def awaits_approval(self) -> bool:
        return self.operation.HasField("awaiting_approval") and not self._last.more

    def add(self, report: Report) -> None:
        for row in report.outcomes:
            key = (row.device_id, row.function)
            if row.outcome == common.OUTCOME_UNKNOWN and self._rows.get(key, row).outcome != common.OUTCOME_UNKNOWN:
                self._unstored.add(key)
            else:
                self._rows[key] = row
                self._unstored.discard(key)
            self.replies += is_reply(row)
        if self._unstored:
            report.operation.stored = False
        self._last, self.cursor = report, report.next_cursor or self.cursor

    def rows(self) -> list[TargetOutcome]:
        pending = {
            (each.device_id, each.function): TargetOutcome(**target(each), outcome=common.OUTCOME_PENDING)
            for each in self._last.pending
        }
        return [row for _key, row in sorted((pending | self._rows).items())]


def target(row: common.Target | TargetOutcome) -> Result:
    return {"device_id": row.device_id, "function": row.function}


def _error(row: TargetOutcome) -> Result:
    if row.HasField("error"):
        return {"code": row.error.code, "message": row.error.message}
    return {"code": "invoke_failed", "message": f"The outcome is {_name(row.outcome)}, and no reason was given."}


def _success(row: TargetOutcome) -> Result:
    return {**target(row), "result": from_printable_json(row.result_json)}


def _failure(row: TargetOutcome) -> Result:
    return {**target(row), "outcome": _name(row.outcome), "error": _error(row)}


def _other(row: TargetOutcome) -> Result:
    return _failure(row) if row.HasField("error") else {**target(row), "outcome": _name(row.outcome)}


def failures(rows: Iterable[TargetOutcome]) -> list[Result]:
    return [_failure(row) for row in rows if row.outcome not in _NOT_FAILURES]


def reply(correlation_id: str, row: TargetOutcome) -> results.Reply:
    success = row.outcome == common.OUTCOME_SUCCEEDED
    ending = {**_success(row), "outcome": "succeeded"} if success else _failure(row)
    firing = or_none(row, "actually_fired_at=fired_at_ms") | if_set(row, "fired_uncertainty_ms")
    return cast(results.Reply, {"correlation_id": correlation_id, **ending, "success": success, **firing})


def _notes(notes: CallNotes | Operation) -> Result:
    found = if_set(
        notes, "offline", "offline_devices", "without_function", "without_function_devices", "ignored_params"
    )
    if notes.HasField("awaiting_approval"):
        found["awaiting_approval"] = if_set(notes.awaiting_approval, "rule", "message", "expires_at_ms")
    return found


def invoke_result(row: TargetOutcome, correlation_id: str, notes: CallNotes) -> results.InvokeResult:
    success = row.outcome == common.OUTCOME_SUCCEEDED
    stored = {"correlation_id": correlation_id} if correlation_id else {}
    ending = _success(row) if success else _failure(row)
    return cast(results.InvokeResult, {"success": success, **ending, **stored, **_notes(notes)})


def counts_of(counts: Iterable[OutcomeCount]) -> dict[str, int]:
    total = collections.Counter[str]()
    for each in counts:
        total[_name(each.outcome)] += each.count
    return dict(+total)


def _counts(operation: Operation, rows: Sequence[TargetOutcome]) -> dict[str, int]:
    """An operation's counts may be ahead of the rows read so far, so a full set of rows is counted itself."""
    is_whole = len(rows) == operation.candidates
    return dict(collections.Counter(_name(row.outcome) for row in rows)) if is_whole else counts_of(operation.counts)


def _prediction(operation: Operation) -> Result:
    refused = {(row.device_id, row.function): _other(row) for row in operation.predicted}
    counts = counts_of(operation.counts)
    return {
        "dry_run": True,
        "would_run": operation.candidates - sum(counts.values()),
        **({"would_not_run": counts} if counts else {}),
        **if_set(operation, "warnings"),
        "targets": [refused.get((each.device_id, each.function)) or target(each) for each in operation.targets],
    }


def _facts(operation: Operation) -> Result:
    facts = always(operation, "correlation_id", "candidates", "offline", "offline_devices") | _notes(operation)
    facts |= if_set(operation, "among", "fire_at_ms", "spread_ms", "spread_uncertainty_ms", "halted", "cancelled")
    if not operation.correlation_id:
        return facts | _prediction(operation)
    ran_or_may = ("succeeded", "failed", "unknown", "declined", "pending")
    not_run = sum(count for name, count in counts_of(operation.counts).items() if name not in ran_or_may)
    return facts | ({"did_not_run": not_run} if not_run else {})


def broadcast_result(operation: Operation) -> results.BroadcastResult:
    return cast(results.BroadcastResult, _facts(operation) | always(operation, "selector", "function"))


def operation_summary(operation: Operation) -> results.OperationSummary:
    state = always(operation, "caller", "created_at_ms", "done") | {"counts": counts_of(operation.counts)}
    return cast(results.OperationSummary, {**broadcast_result(operation), **state})


def invoke_many_result(table: OutcomeTable) -> results.InvokeManyResult:
    rows, operation = table.rows(), table.operation
    successes, errors = [_success(row) for row in rows if row.outcome == common.OUTCOME_SUCCEEDED], failures(rows)
    totals = {"matched": len(successes) + len(errors), "succeeded": len(successes), "failed": len(errors)}
    outcomes = {"counts": _counts(operation, rows), "stored": operation.stored, "results": successes, "errors": errors}
    return cast(results.InvokeManyResult, _facts(operation) | totals | outcomes)


def replies_result(table: OutcomeTable) -> results.RepliesResult:
    rows, operation = table.rows(), table.operation
    counts = _counts(operation, rows)
    outcomes = {
        "done": operation.done and "pending" not in counts,
        "counts": counts,
        "replies": [reply(operation.correlation_id, row) for row in rows if is_reply(row)],
        "others": [_other(row) for row in rows if not is_reply(row)],
        "next_cursor": table.cursor,
    }
    return cast(results.RepliesResult, _facts(operation) | always(operation, "selector", "caller") | outcomes)
