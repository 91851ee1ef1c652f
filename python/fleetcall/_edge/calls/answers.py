"""The ways in which a call can end."""

from fleetcall._core.failures import describe
from fleetcall._core.limits import Limits, check_sendable
from fleetcall._core.values import to_json, well_formed
from fleetcall.errors import FleetError
from fleetcall.v1 import common_pb2 as common
from fleetcall.v1.device_pb2 import Answer

_LONGEST_CODE = 128


class NotRunError(FleetError):
    """For a bridge: the call certainly did not run."""


class NoAnswerError(Exception):
    """For a bridge: it is not known whether the call ran, so it gets no answer."""


def error_answer(outcome: common.Outcome, code: str, message: str) -> Answer:
    return Answer(outcome=outcome, error=common.Error(code=code, message=well_formed(message)))


def rejected(code: str, message: str) -> Answer:
    return error_answer(common.OUTCOME_REJECTED, code, message)


def cancelled(why: str = "") -> Answer:
    return error_answer(common.OUTCOME_CANCELLED, "cancelled", why or "The call was cancelled before it started.")


def unknown() -> Answer:
    return Answer(outcome=common.OUTCOME_UNKNOWN)


def raised(error: BaseException) -> Answer:
    if isinstance(error, NoAnswerError):
        return unknown()
    code = getattr(error, "code", None)
    if not isinstance(code, str) or not code.isprintable() or not 0 < len(code) <= _LONGEST_CODE:
        code = "invoke_failed"
    outcome = common.OUTCOME_REJECTED if isinstance(error, NotRunError) else common.OUTCOME_FAILED
    return error_answer(outcome, code, describe(error))


def _unsendable(code: str, error: FleetError) -> Answer:
    message = f"The function ran, but its result could not be sent. {describe(error)}"
    return error_answer(common.OUTCOME_FAILED, code, message)


def past_limits(result_json: str, limits: Limits) -> Answer | None:
    """The answer to send in place of a result that the limits refuse."""
    try:
        check_sendable(result_json, "resultBytes", limits)
    except FleetError as error:
        return _unsendable("limit_exceeded", error)
    return None


def returned(result: object, limits: Limits) -> Answer:
    try:
        result_json = to_json(result, "It")
    except FleetError as error:
        return _unsendable("invoke_failed", error)
    return past_limits(result_json, limits) or Answer(outcome=common.OUTCOME_SUCCEEDED, result_json=result_json)
