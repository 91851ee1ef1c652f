// The JSON results that the SDK, the CLI and MCP share. Times are in seconds since the Unix epoch.
import type { JsonObject, JsonValue } from "../core/json.ts";
import type { OutcomeName } from "../core/outcomes.ts";
import type { Scope } from "../core/selector/selector.ts";

export type LabelSet = Record<string, string | string[]>;

export interface ErrorInfo {
  /** One of fleetcall's codes, or the handler's own. */
  code: string;
  message: string;
}

/** One function on one device. */
export interface Target {
  device_id: string;
  function: string;
}

/** Each label key with its 20 commonest values. `more` counts the values left out. */
export type LabelHistogram = Record<
  string,
  { values: Record<string, number>; more?: number; multivalued?: true; unique_devices?: number }
>;

/** The guards that keep others from acting on a device. */
export interface DeviceGuards {
  /** An emergency stop stands on it. */
  stopped?: true;
  /** The name of the token that has claimed it. */
  claimed_by?: string;
}

export interface DeviceRow extends DeviceGuards {
  device_id: string;
  device_type: string | null;
  location: string | null;
  function_count: number;
  function_names: string[];
  /** Only when few devices matched, or with `includeSchemas`. */
  functions?: { name: string; description: string; parameters: JsonValue; streams?: true; timeout?: number }[];
  /** The device's `status.availability`. */
  status: string | null;
  /** Only with `includeStatus`. */
  full_status?: JsonObject;
  labels: LabelSet;
  online: boolean;
  conflict?: IdConflict;
}

/** Two machines have used a device's id at the same time, within the last hour. */
export interface IdConflict {
  /** How often one took the id from the other. */
  takeovers: number;
  /** When the second machine was last seen. */
  last_seen: number;
}

/** A function or an event. It has its description and schema when few matched, or with `includeSchemas`. */
export interface CapabilityRow {
  device_id: string;
  name: string;
  description?: string;
  /** The JSON Schema of a function's params. */
  parameters?: JsonValue;
  /** The JSON Schema of an event's payload. */
  payload_schema?: JsonValue;
  labels: LabelSet | null;
  /** Only for a function that sends chunks as it goes. */
  streams?: true;
  /** The function's own time-out in seconds, if it has one. It comes with the schema. */
  timeout?: number;
  /** Only if its device is offline. */
  online?: false;
}

export interface Page {
  /** On all pages together. */
  matched: number;
  returned: number;
  offset: number;
  next_offset: number | null;
}

/** `scope` tells which kind of row `results` holds. */
export type DiscoverResult = Page & {
  /** Over all matches, not only this page. */
  label_histogram: LabelHistogram;
  /** The histogram leaves out some keys to keep the answer small. */
  more_keys?: true;
  /** On how many devices `where` could not be evaluated. Only with `where`. */
  predicate_errors?: number;
  /** The first 20 matching devices whose id two machines have used within the last hour, if there are any. */
  conflicts?: string[];
  hint?: string;
} & (
    { scope: "device_only"; results: DeviceRow[] } | { scope: Exclude<Scope, "device_only">; results: CapabilityRow[] }
  );

export interface LabelOverview {
  total_devices: number;
  total_functions: number;
  total_events: number;
  device_keys: LabelHistogram;
  function_keys: LabelHistogram;
  event_keys: LabelHistogram;
  /** The fields of the devices' statuses by their paths, such as `battery` or `arm.angle`. */
  status_keys: Record<string, FieldSummary>;
  /** Some label keys or status fields were left out to keep the answer small. */
  more_keys?: true;
}

/** What one field holds across many devices. */
export interface FieldSummary {
  /** `number`, `string`, `boolean`, `list`, `object` or `null`. Several are joined by `|`, commonest first. */
  type: string;
  /** How many have it. */
  count: number;
  min?: number;
  max?: number;
  mean?: number;
  /** Its five commonest texts or booleans. */
  values?: Record<string, number>;
  /** How many have another text. */
  others?: number;
}

export interface LabelValues extends Page {
  axis: string;
  key: string;
  values: Record<string, number>;
  axis_total: number;
  multivalued?: true;
}

export interface DeviceStatus extends DeviceGuards {
  device_id: string;
  device_type: string | null;
  location: string | null;
  status: JsonObject;
  functions: string[];
  events: string[];
  identity: JsonObject;
  labels: LabelSet;
  /** Those of its labels that operators gave it. */
  operator_labels?: LabelSet;
  online: boolean;
  last_seen: number;
  conflict?: IdConflict;
  /** What the device adds to its own clock to get the control plane's, if it measures that. */
  clock?: { offset_ms: number; uncertainty_ms: number };
}

export interface LabelResult {
  matched: number;
  /** How many of the matches are offline. They are labelled too. */
  offline: number;
  /** How many did not already have the labels as they were asked for. */
  changed: number;
  /** The first 100 of them. */
  changed_devices: string[];
  /** The removed keys that some match still has, as a label of its own. */
  own_keys?: string[];
  /** The new keys that some match also has in its status. As bare names in `where`, they now mean the labels. */
  status_keys?: string[];
  dry_run?: true;
}

export interface TargetResult extends Target {
  result: JsonValue;
}

export interface TargetError extends Target {
  outcome: OutcomeName;
  error: ErrorInfo;
}

/** What any call's result has where it applies. */
export interface CallNotes {
  /** How many matches were left out because they were offline. */
  offline?: number;
  /** The first 100 of them. */
  offline_devices?: string[];
  /** How many devices `device(…)` matched that have no such function. */
  without_function?: number;
  /** The first 100 of them. */
  without_function_devices?: string[];
  /** The params that a target's schema does not declare. They were passed on all the same. */
  ignored_params?: string[];
  /** Nothing is sent until an operator approves it. Do not repeat the call: read on with `awaitReplies`. */
  awaiting_approval?: { rule: string; message?: string; expires_at: number };
}

/** It has a `correlation_id` if the call was stored. */
export type InvokeResult = CallNotes & { correlation_id?: string } & (
    ({ success: true } & TargetResult) | ({ success: false } & TargetError)
  );

/** The last attempt, with every attempt that did not succeed. */
export type FallbackResult = InvokeResult & { failed_devices: TargetError[] };

/** How many targets have each outcome that occurred. They add up to `candidates`. */
export type Counts = Partial<Record<OutcomeName, number>>;

/** What every result says of its operation. */
export interface OperationFacts extends CallNotes {
  /** Empty after a dry run. */
  correlation_id: string;
  /** The number of targets. */
  candidates: number;
  /** How many matches were left out because they were offline. */
  offline: number;
  /** The first 100 of them. */
  offline_devices: string[];
  /** The operation that narrowed its selector, or that it repeats. */
  among?: string;
  fire_at?: number;
  /** From the first handler's start to the last one's, once an operation with a firing time is done. */
  spread_ms?: number;
  /** The true spread may differ by this much, because the devices know the time only as well as their links allow. */
  spread_uncertainty_ms?: number;
  /** It stopped because of `maxFailures`. */
  halted?: true;
  cancelled?: true;
  dry_run?: true;
  /** After a dry run: the first 1000 targets. One that would not run has the outcome that it would get. */
  targets?: (Target & { outcome?: OutcomeName; error?: ErrorInfo })[];
  /** After a dry run: how many targets would run, by the guards, the schemas and the last known statuses. */
  would_run?: number;
  /** After a dry run: how many would not, by outcome. */
  would_not_run?: Counts;
  /** After a dry run: what may not be meant. */
  warnings?: string[];
}

export interface Progress {
  correlation_id: string;
  candidates: number;
  counts: Counts;
}

export interface BroadcastResult extends OperationFacts {
  selector: string;
  function: string;
  /** Only for a call of a stop function, which is sent even if storage cannot be written. */
  stored?: false;
  /** How many targets are already known not to run, such as those that a guard has denied. */
  did_not_run?: number;
}

export interface InvokeManyResult extends OperationFacts {
  /** `succeeded + failed`. */
  matched: number;
  succeeded: number;
  /** The targets that neither succeeded nor declined. */
  failed: number;
  /** The part of `failed` whose handlers never started, if there is any. */
  did_not_run?: number;
  counts: Counts;
  /** False if storage could not be written, so that `awaitReplies` may not find these outcomes. */
  stored: boolean;
  results: TargetResult[];
  errors: TargetError[];
}

/** A device's own answer. */
export type Reply = Target & {
  correlation_id: string;
  /** When the handler started, by the control plane's clock; null if it did not. */
  actually_fired_at: number | null;
  /** For a call with a firing time: how far `actually_fired_at` may be off, either way. */
  fired_uncertainty_ms?: number;
} & (
    | { outcome: "succeeded"; success: true; result: JsonValue }
    | { outcome: "failed" | "rejected"; success: false; error: ErrorInfo }
  );

/** A target that has no reply. */
export interface OtherOutcome extends Target {
  outcome: OutcomeName;
  error?: ErrorInfo;
}

export interface RepliesResult extends OperationFacts {
  selector: string;
  /** The name of the token that started it. */
  caller: string;
  /** Whether no target is pending. */
  done: boolean;
  counts: Counts;
  /** How many targets failed without their handlers having started, if any did. */
  did_not_run?: number;
  replies: Reply[];
  others: OtherOutcome[];
  next_cursor: string;
}

export interface OperationSummary extends BroadcastResult {
  /** The name of the token that started it. */
  caller: string;
  created_at: number;
  done: boolean;
  counts: Counts;
}

export interface FleetEvent {
  device_id: string;
  event: string;
  payload: JsonValue;
  ts: number;
  /** Pass it as `since` to read on after this event. */
  cursor: string;
  /** How many events the device dropped before this one because its buffer was full. */
  missed_before?: number;
}

/** What was asked is there only for the operation's own token, and for operators. */
export interface OperationDetails extends OperationSummary {
  params?: JsonValue;
  /** The params as JSON text, if they have a number such as `2.10` that `params` cannot show as it was written. */
  params_text?: string;
  where?: string;
  bindings?: JsonValue;
  /** Why the call was made. */
  reason?: string;
  /** In seconds. */
  timeout: number;
  /** The limits of a rollout. A share of the targets is given as the number that it came to. */
  max_concurrency?: number;
  max_failures?: number;
  /** Until when offline devices get the call if they return. */
  queue_until?: number;
}
