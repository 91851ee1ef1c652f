// An operation's id as it was typed: whole, `last`, or the start of an id.
import type { Fleet } from "../../client/index.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { ambiguousPrefix, digitsIn, prefixIn } from "../../core/operation/ids.ts";

/** With fewer, a slip of the finger could well be the start of some other operation. */
const DIGITS_TO_ACT = 6;

async function completed(fleet: Fleet, prefix: string): Promise<string> {
  return (await fleet.getOperation(prefix)).correlation_id;
}

function prefixToActOn(given: string): string | undefined {
  const prefix = prefixIn(given.trim());
  if (prefix === undefined || digitsIn(prefix) >= DIGITS_TO_ACT) return prefix;
  const advice = `Give at least ${DIGITS_TO_ACT} digits of the id. Nothing was done.`;
  // Scripts get the code of any other id that names no operation.
  throw new FleetError("not_found", `${quote(given)} is too short to act on. ${advice}`);
}

/** The whole id for a prefix. Anything else is passed on, without the carriage return that a pipe leaves on Windows. */
export async function idToRead(fleet: Fleet, given: string): Promise<string> {
  const prefix = prefixIn(given.trim());
  return prefix === undefined ? given.trim() : completed(fleet, prefix);
}

/** The request gets the whole id, so that it means the same operation if it is sent again. */
export async function idToActOn(fleet: Fleet, given: string): Promise<string> {
  const prefix = prefixToActOn(given);
  return prefix === undefined ? given.trim() : completed(fleet, prefix);
}

/**
 * A narrowed operator is shown waiting calls that it cannot otherwise read. Ended operations count too, so that the
 * prefix of a call that was withdrawn cannot approve a later one.
 */
export async function idToDecide(fleet: Fleet, given: string): Promise<string> {
  const prefix = prefixToActOn(given);
  if (prefix === undefined) return given.trim();
  const { approvals } = await fleet.approvals.list();
  const waiting = approvals.map(({ correlation_id }) => correlation_id).filter((id) => id.startsWith(prefix));
  const stored = await completed(fleet, prefix).catch((error: unknown) => {
    if (waiting.length > 0 && error instanceof FleetError && error.code === "not_found") return waiting[0]!;
    throw error;
  });
  const matches = [...new Set([stored, ...waiting])];
  if (matches.length > 1) throw ambiguousPrefix(prefix, matches);
  return stored;
}
