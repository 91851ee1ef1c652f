import { FleetError } from "./errors.ts";

const KB = 1024;
const MB = 1024 * KB;

/** Each limit with its default and the words that name it in an error. */
export const LIMITS = {
  selectorBytes: { value: 64 * KB, unit: "bytes", what: "a selector" },
  selectorTerms: { value: 256, unit: "terms and globs", what: "one selector" },
  globPart: { value: 256, unit: "characters", what: "a star-free part of a glob that has ? or [...]" },
  whereBytes: { value: 4 * KB, unit: "bytes", what: "a where predicate" },
  paramsBytes: { value: 512 * KB, unit: "bytes", what: "params with bindings" },
  eventBytes: { value: 512 * KB, unit: "bytes", what: "an event payload" },
  messageBytes: { value: 512 * KB, unit: "bytes", what: "a message" },
  stateBytes: { value: 512 * KB, unit: "bytes", what: "a state value" },
  resultBytes: { value: 8 * MB, unit: "bytes", what: "one result" },
  declarationBytes: { value: 256 * KB, unit: "bytes", what: "what a device declares" },
  labels: { value: 64, unit: "labels", what: "one device, function or event" },
  jsonDepth: { value: 64, unit: "levels", what: "JSON nesting" },
  tokens: { value: 250_000, unit: "tokens and invites", what: "one control plane" },
  targets: { value: 250_000, unit: "targets", what: "one operation" },
  inboxMessages: { value: 10_000, unit: "unread messages", what: "one inbox" },
  threadMessages: { value: 30, unit: "replies an hour", what: "one sender in one thread" },
  messageCopies: { value: 2_000_000, unit: "messages, counted for each recipient", what: "one tenant's mail" },
  rooms: { value: 1000, unit: "rooms", what: "one tenant" },
  roomMembers: { value: 2000, unit: "members", what: "one room" },
  schedules: { value: 1000, unit: "schedules that have not ended", what: "one tenant" },
  rules: { value: 1000, unit: "rules", what: "one tenant" },
  stops: { value: 1000, unit: "standing stops", what: "one token" },
  approvals: { value: 100, unit: "calls that wait for approval", what: "one token" },
  querySeconds: { value: 30, unit: "seconds", what: "one query" },
  queryGroups: { value: 250_000, unit: "groups", what: "one query" },
  queryBytes: { value: 64 * MB, unit: "bytes", what: "what one query holds in memory" },
  stateKeys: { value: 100_000, unit: "keys", what: "one tenant's state" },
} as const;

export type LimitName = keyof typeof LIMITS;
export type Limits = Readonly<Record<LimitName, number>>;

export const DEFAULT_LIMITS = Object.fromEntries(
  Object.entries(LIMITS).map(([name, { value }]) => [name, value]),
) as Limits;

/** Throws `limit_exceeded`, naming the limit, if `amount` is past it. */
export function checkLimit(limits: Limits, name: LimitName, amount: number): void {
  if (amount <= limits[name]) return;
  const { what, unit, value } = LIMITS[name];
  const message = `The limit for ${what} is ${limits[name]} ${unit}, and this has ${amount}.`;
  // A device is told only the number, and cannot know which of the two it is.
  const isLowered = name === "declarationBytes" && limits[name] < value;
  const cause = isLowered ? " FLEETCALL_MAX_DECLARATION_BYTES or the max_payload of NATS has lowered it." : "";
  throw new FleetError("limit_exceeded", message + cause);
}

/** Like `checkLimit` for the UTF-8 size of some texts together. Short texts are not measured. */
export function checkTextLimit(limits: Limits, name: LimitName, ...texts: string[]): void {
  const length = texts.reduce((sum, text) => sum + text.length, 0);
  if (length * 3 <= limits[name]) return;
  const encoder = new TextEncoder();
  checkLimit(
    limits,
    name,
    texts.reduce((sum, text) => sum + encoder.encode(text).length, 0),
  );
}

/** For what was checked when it was made, and must not stop working because a limit has been lowered since. */
export const NO_LIMITS = Object.fromEntries(Object.keys(LIMITS).map((name) => [name, Infinity])) as Limits;
