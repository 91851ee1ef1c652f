import type { Limits } from "../../core/limits.ts";

const MIN_MESSAGE_BYTES = 4 * 2 ** 20;

/** Well above what a call may hold, so that a call past a limit still gets the answer that names that limit. */
export function maxMessageBytes({ selectorBytes, whereBytes, paramsBytes }: Limits): number {
  return Math.max(MIN_MESSAGE_BYTES, 4 * (selectorBytes + whereBytes + paramsBytes));
}
