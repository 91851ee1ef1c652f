import { FleetError } from "../../../core/errors.ts";
import { readJson } from "../../../core/json.ts";
import { checkResultSize } from "../../../core/binary.ts";
import type { Limits } from "../../../core/limits.ts";
import { outcomeName, STILL_RUNNING } from "../../../core/outcomes.ts";
import { headOf } from "../../../core/text.ts";
import { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import type { Answer } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Reported } from "../../operations/operation-log.ts";

const LONGEST_CODE = 128;
const LONGEST_MESSAGE = 4096;

/** The outcomes that a device may give with an error, each with the code that stands in if it gives none. */
const USUAL_CODE: Partial<Record<Outcome, string>> = {
  [Outcome.FAILED]: "invoke_failed",
  [Outcome.REJECTED]: "invalid_params",
  [Outcome.PREDICATE_ERROR]: "invalid_predicate",
  [Outcome.LATE]: "timeout",
  [Outcome.DENIED]: "permission_denied",
  [Outcome.CANCELLED]: "cancelled",
};

/** Makes a device's answer fit to store, so that one bad answer cannot spoil a report for its readers. */
export function readAnswer(deviceId: string, answer: Answer, limits: Limits): Reported {
  const { outcome, error } = answer;
  const firedAtMs = Number.isFinite(answer.firedAtMs) ? answer.firedAtMs : undefined;
  const { firedUncertaintyMs: said = NaN } = answer;
  const firedUncertaintyMs = firedAtMs !== undefined && said >= 0 && said < Infinity ? said : undefined;
  if (outcome === Outcome.DECLINED) return { deviceId, outcome };
  if (outcome === Outcome.SUCCEEDED) {
    const resultJson = answer.resultJson || "null";
    try {
      checkResultSize(resultJson, limits);
      readJson(resultJson, "The result", limits);
      const warning =
        error?.code === STILL_RUNNING
          ? { code: error.code, message: headOf(error.message, LONGEST_MESSAGE) }
          : undefined;
      return { deviceId, outcome, resultJson, error: warning, firedAtMs, firedUncertaintyMs };
    } catch (refusal) {
      if (!(refusal instanceof FleetError)) throw refusal;
      const code = refusal.code === "limit_exceeded" ? refusal.code : "invoke_failed";
      const message = `The handler ran, but its result cannot be passed on. ${refusal.message}`;
      return { deviceId, outcome: Outcome.FAILED, error: { code, message }, firedAtMs, firedUncertaintyMs };
    }
  }
  const usualCode = USUAL_CODE[outcome];
  if (usualCode === undefined) {
    throw new FleetError("invalid_argument", `A device cannot answer with the outcome ${Outcome[outcome] ?? outcome}.`);
  }
  const code = headOf(error?.code ?? "", LONGEST_CODE) || usualCode;
  const message =
    headOf(error?.message ?? "", LONGEST_MESSAGE) || `The device gave no reason for "${outcomeName(outcome)}".`;
  return { deviceId, outcome, error: { code, message }, firedAtMs, firedUncertaintyMs };
}
