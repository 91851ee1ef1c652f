const CORRELATION_ID = /^br-[0-9a-f]{24}$/;
const DIRECT_CALL_ID = /^in-([0-9a-f]{12})-\d{1,16}$/;
const LONGEST_CALL_ID = 300;

/** Stands in for the correlation id of the caller's latest operation. */
export const LAST = "last";

export const isCorrelationId = (text: string): boolean => CORRELATION_ID.test(text);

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
