import { FleetError, quote } from "../core/errors.ts";
import type * as Options from "./options.ts";
import { isJsonObject } from "../core/json.ts";
import type * as Access from "./access/types.ts";

/** A test of a value, and the words for what passes it. */
type Rule = readonly [holds: (value: unknown) => boolean, expected: string];
type Rules<Shape> = Record<keyof Shape, Rule>;

const LARGEST_COUNT = 2 ** 32 - 1;

const isText = (value: unknown): value is string => typeof value === "string" && value.trim() !== "";
const isSpan = (value: unknown): value is number => Number.isFinite(value) && (value as number) >= 0;
const isDate = (value: unknown): boolean =>
  Object.prototype.toString.call(value) === "[object Date]" && !Number.isNaN(Number(value));
const isCount = (value: unknown, least: number): boolean =>
  Number.isInteger(value) && (value as number) >= least && (value as number) <= LARGEST_COUNT;
const isShare = (value: unknown): boolean =>
  typeof value === "string" && /^\d+(\.\d+)?%$/.test(value) && parseFloat(value) > 0 && parseFloat(value) <= 100;

const count = (least: number): Rule => [(value) => isCount(value, least), `a whole number, ${least} or more`];
const TEXT: Rule = [isText, "text that is not empty"];
const ANY_TEXT: Rule = [(value) => typeof value === "string", "text"];
const FLAG: Rule = [(value) => typeof value === "boolean", "true or false"];
const SPAN: Rule = [isSpan, "a number of milliseconds, 0 or more"];
const CALLBACK: Rule = [(value) => typeof value === "function", "a function"];

const CALL: Rules<Options.CallOptions> = { signal: [(value) => value instanceof AbortSignal, "an AbortSignal"] };
const WHERE: Rules<Options.WhereOptions> = {
  where: [isText, "a predicate such as status.battery > 30 (leave it out to mean every match)"],
  bindings: [(value) => typeof value === "object", "an object"],
};
const PAGE = { ...CALL, offset: count(0), limit: count(1) };
const CANCEL: Rules<Options.CancelOptions> = { ...CALL, llmReasoning: ANY_TEXT };
const INVOKE: Rules<Options.InvokeOptions> = {
  ...CANCEL,
  timeoutMs: [(value) => isSpan(value) && value > 0, "a number of milliseconds above 0"],
  idempotencyKey: TEXT,
};
const BROADCAST: Rules<Options.BroadcastOptions> = {
  ...INVOKE,
  ...WHERE,
  fireAt: [isDate, "a valid Date"],
  fireInMs: SPAN,
  onLate: [(value) => value === "skip" || value === "fire", '"skip" or "fire"'],
  lateToleranceMs: SPAN,
  dryRun: FLAG,
  minTargets: count(0),
  maxTargets: count(0),
  queueForMs: SPAN,
  maxConcurrency: [(value) => isCount(value, 1) || isShare(value), 'a whole number above 0, or a share such as "25%"'],
  maxFailures: count(0),
};

const isTexts = (value: unknown): boolean => Array.isArray(value) && value.length > 0 && value.every(isText);
const TEXTS: Rule = [isTexts, "a list of at least one text"];
const LABELS: Rule = [
  (value) =>
    isJsonObject(value) &&
    Object.values(value).every((each) => [each].flat().every((text) => typeof text === "string")),
  "an object of texts or lists of texts",
];
const TLS: Rule = [
  (value) => isJsonObject(value) && Object.keys(value).every((key) => /^(fingerprint|ca|anyName|cert|key)$/.test(key)),
  "an object with fingerprint, ca, cert or key",
];
const SINCE: Rule = [(value) => isText(value) || isDate(value), "a cursor or a valid Date"];
const TENANT: Rules<Access.TenantOptions> = { ...CALL, tenant: TEXT };
const TOKEN: Rules<Access.CreateTokenOptions> = {
  ...TENANT,
  role: TEXT,
  allow: TEXTS,
  ids: TEXTS,
  labels: LABELS,
  maxTargets: count(1),
  rate: [(value) => isJsonObject(value) && isCount(value.calls, 1) && isSpan(value.periodMs), "{calls, periodMs}"],
  expiresInMs: SPAN,
};

const RULES = {
  connect: {
    url: [(value) => [value].flat().length > 0 && [value].flat().every(isText), "a URL or a list of URLs"],
    token: TEXT,
    tls: TLS,
    exactIntegers: FLAG,
  } satisfies Rules<Options.ConnectOptions>,
  discover: { ...PAGE, ...WHERE, includeOffline: FLAG, includeSchemas: FLAG } satisfies Rules<Options.DiscoverOptions>,
  discoverLabels: { ...PAGE, key: ANY_TEXT } satisfies Rules<Options.DiscoverLabelsOptions>,
  getDeviceStatus: CALL,
  forgetDevice: CALL,
  invoke: INVOKE,
  stream: {
    ...CANCEL,
    timeoutMs: INVOKE.timeoutMs,
    outlive: FLAG,
    onStart: CALLBACK,
  } satisfies Rules<Options.StreamOptions>,
  invokeDeviceWithFallback: { ...INVOKE, continueAfterUnknown: FLAG } satisfies Rules<Options.FallbackOptions>,
  invokeMany: { ...BROADCAST, onProgress: CALLBACK } satisfies Rules<Options.InvokeManyOptions>,
  broadcast: BROADCAST,
  awaitReplies: {
    ...CALL,
    timeoutMs: [(value) => isSpan(value) || value === Infinity, "a number of milliseconds, 0 or more, or Infinity"],
    until: count(1),
    cursor: ANY_TEXT,
    onProgress: CALLBACK,
  } satisfies Rules<Options.AwaitRepliesOptions>,
  cancel: CANCEL,
  operations: { ...CALL, limit: count(1) } satisfies Rules<Options.OperationsOptions>,
  subscribe: {
    ...CALL,
    ...WHERE,
    since: SINCE,
    onCaughtUp: CALLBACK,
  } satisfies Rules<Options.SubscribeOptions>,
  whoami: CALL,
  createToken: TOKEN,
  listTokens: { ...TENANT, includeEnded: FLAG } satisfies Rules<Access.ListTokensOptions>,
  revokeToken: TENANT,
  invite: {
    ...TOKEN,
    uses: count(1),
    name: TEXT,
    tokenExpiresInMs: SPAN,
    publicUrl: [(value) => isText(value) && /^https?:\/\/[!-~]+$/.test(value), "an http or https URL"],
  } satisfies Rules<Access.InviteOptions>,
  join: { ...CALL, name: TEXT, suggestedName: TEXT, tls: TLS },
  audit: {
    ...TENANT,
    caller: TEXT,
    action: TEXT,
    correlationId: TEXT,
    refusedOnly: FLAG,
    since: SINCE,
    limit: count(1),
    follow: FLAG,
    onCaughtUp: CALLBACK,
  } satisfies Rules<Access.AuditOptions>,
};

const OWN_CODES = new Map([
  ["where", "invalid_predicate"],
  ["onLate", "invalid_on_late"],
] as const);

/** Refuses bad values, and names that the call does not take: a misspelt `where` must not widen a call. */
export function checkOptions(call: keyof typeof RULES, options: unknown): void {
  if (Object.prototype.toString.call(options) !== "[object Object]") {
    throw new FleetError("invalid_argument", `The options of ${call} must be an object.`);
  }
  const rules: Record<string, Rule> = RULES[call];
  for (const [name, value] of Object.entries(options as object)) {
    if (value === undefined) continue;
    const rule = Object.hasOwn(rules, name) ? rules[name] : undefined;
    if (!rule) {
      const known = Object.keys(rules).sort().join(", ");
      throw new FleetError("invalid_argument", `${call} has no option ${quote(name)}. It takes ${known}.`);
    }
    const [holds, expected] = rule;
    if (holds(value)) continue;
    throw new FleetError(OWN_CODES.get(name as "where") ?? "invalid_argument", `${name} must be ${expected}.`);
  }
}

/** Refuses an id or a name that is missing or empty. */
export function checkName(value: unknown, what: string): void {
  if (!isText(value)) throw new FleetError("invalid_argument", `${what} must be text that is not empty.`);
}

/** The services parse selectors; this only keeps other types from being sent as their text. */
export function checkSelector(selector: unknown): void {
  if (typeof selector === "string") return;
  throw new FleetError("invalid_selector", 'The selector must be text, such as "device(category:camera)".');
}
