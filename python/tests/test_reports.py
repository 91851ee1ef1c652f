from fleetcall._client.reports import OutcomeTable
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
