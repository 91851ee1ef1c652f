import { FleetError, quote } from "../errors.ts";

const CORRELATION_ID = /^br-[0-9a-f]{24}$/;
/** Without "br-", fewer digits are more likely some other word. */
const PREFIX = /^(?:br-([0-9a-f]{1,23})|([0-9a-f]{4,24}))$/;
const DIRECT_CALL_ID = /^in-([0-9a-f]{12})-\d{1,16}$/;
const LONGEST_CALL_ID = 300;

/** Stands in for the correlation id of the caller's latest operation. */
export const LAST = "last";

export const isCorrelationId = (text: string): boolean => CORRELATION_ID.test(text);

/** How many of the matches of an ambiguous prefix are listed. */
export const MATCHES_LISTED = 10;

/** The start of a correlation id, such as `br-3fa9` for `3fa9`. Nothing for a whole id, or for other text. */
export function prefixIn(text: string): string | undefined {
  const [, after, bare] = PREFIX.exec(text) ?? [];
  return (after ?? bare) && `br-${after ?? bare}`;
}

export const digitsIn = (prefix: string): number => prefix.length - "br-".length;

/** Each of `matches` is a line that starts with an id. */
export function ambiguousPrefix(prefix: string, matches: readonly string[]): FleetError {
  const lines = matches.map((line, at) => `  ${at < MATCHES_LISTED ? line : "and more"}`).slice(0, MATCHES_LISTED + 1);
  const message = `The ids of several operations start with ${quote(prefix)}. Give more of the one that you mean:`;
  return new FleetError("ambiguous_match", [message, ...lines].join("\n"));
}

/** `hex` is random, or a hash of the idempotency key. */
export const correlationIdOf = (hex: string): string => `br-${hex.slice(0, 24)}`;

/** A call's id says where its answer goes, so that any dispatcher can take the answer, even after a restart. */
export type CallOrigin = { correlationId: string; function: string; tag: string } | { processId: string };

export const storedCallId = (correlationId: string, functionName: string, tag = ""): string =>
  `${correlationId}/${functionName}${tag && `/${tag}`}`;

export const directCallId = (processId: string, serial: number): string => `in-${processId}-${serial}`;

/** Nothing, for an id that the control plane did not make. */
export function originOf(callId: string): CallOrigin | undefined {
  const slash = callId.indexOf("/");
  if (slash === -1) {
    const processId = DIRECT_CALL_ID.exec(callId)?.[1];
    return processId === undefined ? undefined : { processId };
  }
  const [correlationId = "", name = "", tag = ""] = callId.split("/", 3);
  return isCorrelationId(correlationId) && callId.length <= LONGEST_CALL_ID
    ? { correlationId, function: name, tag }
    : undefined;
}
