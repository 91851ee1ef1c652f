import { FleetError } from "../../core/errors.ts";
import type * as Options from "../options.ts";
import { isJsonObject } from "../../core/json.ts";
import type * as Access from "../access/types.ts";
import {
  ANY_TEXT,
  CALL,
  CALLBACK,
  checkByRules,
  count,
  FLAG,
  isCount,
  isDate,
  isSpan,
  isText,
  POSITIVE_SPAN,
  REASONED,
  type Rule,
  type Rules,
  SINCE,
  SPAN,
  TEXT,
  TEXTS,
  WAIT,
  WHERE,
} from "./rules.ts";

const isShare = (value: unknown): boolean =>
  typeof value === "string" && /^\d+(\.\d+)?%$/.test(value) && parseFloat(value) > 0 && parseFloat(value) <= 100;

const PAGE = { ...CALL, offset: count(0), limit: count(1) };
const AMONG: Rules<Options.AmongOptions> = {
  among: [isText, 'a correlation id, or "last"'],
  amongWhere: [isText, "a predicate such as result.bar > 5 (leave it out to mean every row)"],
};
const INVOKE: Rules<Options.InvokeOptions> = {
  ...REASONED,
  ...AMONG,
  timeoutMs: POSITIVE_SPAN,
  idempotencyKey: TEXT,
};
const PACING: Rules<Options.PacingOptions> = {
  dryRun: FLAG,
  minTargets: count(0),
  maxTargets: count(0),
  queueForMs: SPAN,
  maxConcurrency: [(value) => isCount(value, 1) || isShare(value), 'a whole number above 0, or a share such as "25%"'],
  maxFailures: count(0),
};
export const BROADCAST: Rules<Options.BroadcastOptions> = {
  ...INVOKE,
  ...WHERE,
  ...PACING,
  fireAt: [isDate, "a valid Date"],
  fireInMs: SPAN,
  onLate: [(value) => value === "skip" || value === "fire", '"skip" or "fire"'],
  lateToleranceMs: SPAN,
};

const LABELS: Rule = [
  (value) =>
    isJsonObject(value) &&
    Object.values(value).every((each) => [each].flat().every((text) => typeof text === "string")),
  "an object of texts or lists of texts",
];
const TLS: Rule = [
  (value) =>
    isJsonObject(value) && Object.keys(value).every((key) => /^(fingerprint|anyName|(ca|cert|key)(File)?)$/.test(key)),
  "an object with fingerprint, ca, cert, key, caFile, certFile or keyFile",
];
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
    transport: TEXT,
    exactIntegers: FLAG,
    keysFolder: [(value) => value === false || isText(value), "a folder or false"],
  } satisfies Rules<Options.ConnectOptions>,
  discover: {
    ...PAGE,
    ...WHERE,
    includeOffline: FLAG,
    includeSchemas: FLAG,
    includeStatus: FLAG,
  } satisfies Rules<Options.DiscoverOptions>,
  discoverLabels: { ...PAGE, key: ANY_TEXT } satisfies Rules<Options.DiscoverLabelsOptions>,
  getDeviceStatus: CALL,
  forgetDevice: CALL,
  label: { ...REASONED, dryRun: FLAG } satisfies Rules<Options.LabelOptions>,
  getOperation: CALL,
  invoke: INVOKE,
  stream: {
    ...REASONED,
    ...AMONG,
    timeoutMs: POSITIVE_SPAN,
    idempotencyKey: TEXT,
    outlive: FLAG,
    onStart: CALLBACK,
  } satisfies Rules<Options.StreamOptions>,
  invokeDeviceWithFallback: { ...INVOKE, continueAfterUnknown: FLAG } satisfies Rules<Options.FallbackOptions>,
  invokeMany: { ...BROADCAST, onProgress: CALLBACK } satisfies Rules<Options.InvokeManyOptions>,
  broadcast: BROADCAST,
  retry: {
    ...REASONED,
    ...PACING,
    outcomes: TEXTS,
    timeoutMs: POSITIVE_SPAN,
    idempotencyKey: TEXT,
    onProgress: CALLBACK,
  } satisfies Rules<Options.RetryOptions>,
  awaitReplies: {
    ...CALL,
    timeoutMs: WAIT,
    until: count(1),
    cursor: ANY_TEXT,
    onProgress: CALLBACK,
  } satisfies Rules<Options.AwaitRepliesOptions>,
  cancel: REASONED,
  operations: { ...CALL, limit: count(1) } satisfies Rules<Options.OperationsOptions>,
  followOperations: { ...CALL, since: TEXT } satisfies Rules<Options.FollowOperationsOptions>,
  subscribe: {
    ...CALL,
    ...WHERE,
    since: SINCE,
    sinceAgoMs: SPAN,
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
    includeOutcomes: FLAG,
    since: SINCE,
    sinceAgoMs: SPAN,
    limit: count(1),
    follow: FLAG,
    onCaughtUp: CALLBACK,
  } satisfies Rules<Access.AuditOptions>,
};

export function checkOptions(call: keyof typeof RULES, options: unknown): void {
  checkByRules(call, RULES[call], options);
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
