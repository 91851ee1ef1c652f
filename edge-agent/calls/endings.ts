import { messageOf } from "../../core/errors.ts";
import { shortened } from "../../core/text.ts";
import { Outcome } from "../../proto/gen/fleetcall/v1/common_pb.ts";
import type { LinkLimits } from "../link/uplink.ts";
import { checkSendable, jsonOf } from "../user-values.ts";
import type { Ending } from "./ledger.ts";
import { NoAnswer, NotRun } from "./relayed.ts";

const LONGEST_CODE = 128;
const LONGEST_MESSAGE = 4096;
const NOT_RUN: Partial<Record<string, Outcome>> = { cancelled: Outcome.CANCELLED, timeout: Outcome.LATE };

function ending(outcome: Outcome, code: string, message: string): Ending {
  return { outcome, error: { code, message: shortened(message, LONGEST_MESSAGE) } };
}

function codeOf(thrown: unknown): string {
  try {
    const { code } = thrown as { code?: unknown };
    if (typeof code === "string" && code !== "" && code.length <= LONGEST_CODE) return code;
  } catch {
    // Even `undefined` can be thrown.
  }
  return "invoke_failed";
}

export function rejected(code: "not_found" | "invalid_params" | "limit_exceeded", message: string): Ending {
  return ending(Outcome.REJECTED, code, message);
}

export function threw(thrown: unknown, aborted: boolean): Ending {
  if (thrown instanceof NoAnswer) return { outcome: Outcome.UNKNOWN };
  if (thrown instanceof NotRun) return ending(NOT_RUN[thrown.code] ?? Outcome.REJECTED, thrown.code, thrown.message);
  return ending(Outcome.FAILED, aborted ? "cancelled" : codeOf(thrown), messageOf(thrown));
}

function unsendable(code: string, error: unknown): Ending {
  return ending(Outcome.FAILED, code, `The function ran, but its result could not be sent. ${messageOf(error)}`);
}

/** The ending to send in place of a result that the limits refuse. Nothing if they do not. */
export function pastLimits(resultJson: string, limits: LinkLimits): Ending | undefined {
  try {
    return void checkSendable(resultJson, "resultBytes", limits);
  } catch (error) {
    return unsendable("limit_exceeded", error);
  }
}

export function returned(result: unknown, limits: LinkLimits): Ending {
  try {
    const resultJson = jsonOf(result, "Its result");
    return pastLimits(resultJson, limits) ?? { outcome: Outcome.SUCCEEDED, resultJson };
  } catch (error) {
    return unsendable("invoke_failed", error);
  }
}
