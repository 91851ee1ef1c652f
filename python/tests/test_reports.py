from fleetcall._client.reports import OutcomeTable, _success
from fleetcall._edge.calls.answers import rejected
from fleetcall.v1 import common_pb2 as common
from fleetcall.v1.operation_pb2 import Operation, Report, TargetOutcome


def test_an_answer_that_storage_lacks_is_kept_and_the_result_is_not_stored():
    table, seen = OutcomeTable(), []
    for outcome, stored in [
        (common.OUTCOME_SUCCEEDED, False),
        (common.OUTCOME_UNKNOWN, True),
        (common.OUTCOME_SUCCEEDED, True),
    ]:
        table.add(Report(operation=Operation(stored=stored), outcomes=[TargetOutcome(device_id="a", outcome=outcome)]))
        seen.append((table.rows()[0].outcome, table.operation.stored))
    assert seen == [(common.OUTCOME_SUCCEEDED, stored) for stored in (False, False, True)]


def test_half_a_character_can_be_printed_and_sent():
    row = TargetOutcome(result_json=r'{"a\udc80": ["\ud83d", "\ud83d\ude00", "\\ud83d", 12345678901234567891]}')
    assert _success(row)["result"] == {"a\ufffd": ["\ufffd", "😀", r"\ud83d", 12345678901234567891]}
    assert rejected("invalid_params", "a\ud83d").error.message == "a\ufffd"
