import type { OutcomeName } from "../core/outcomes.ts";
import type { RawJson } from "./arguments/payloads.ts";
import type { Progress, Target } from "./results.ts";

/** A JSON object, which may hold bigints, or its text in a `RawJson`. */
export type JsonInput = object | RawJson;

export interface TlsOptions {
  /** The SHA-256 of the server's certificate. Left out: `FLEETCALL_FINGERPRINT`, then the one that the token carries. */
  fingerprint?: string;
  /** The authorities to trust, as PEM text. Left out: the file `FLEETCALL_CA`, then the system's. */
  ca?: string;
  /** A client certificate, as PEM text. Left out: the file `FLEETCALL_CLIENT_CERT`. */
  cert?: string;
  /** Its key. Left out: the file `FLEETCALL_CLIENT_KEY`. */
  key?: string;
  /** Files in place of `ca`, `cert` and `key`. They are read for each new connection, so they can be renewed in place. */
  caFile?: string;
  certFile?: string;
  keyFile?: string;
}

/** `websocket` means HTTP/1.1 for calls and a WebSocket for a device. With `auto`, calls try HTTP/2 first and a device tries it second. */
export type TransportName = "auto" | "http2" | "websocket";

export interface ConnectOptions {
  /** One dispatcher or several. Left out: `FLEETCALL_URL`, then the context that `FLEETCALL_CONTEXT` names, then the current one. */
  url?: string | readonly string[];
  /** Left out: `FLEETCALL_TOKEN`, then the context's token, if the URL is the context's. */
  token?: string;
  /** For an `https` URL that the system's authorities do not vouch for, or that wants a client certificate. */
  tls?: TlsOptions;
  /** Left out: `FLEETCALL_TRANSPORT`, then `auto`. */
  transport?: TransportName;
  /** Gives integers that a `number` would round as bigints. `JSON.stringify` cannot write those. */
  exactIntegers?: boolean;
  /** Where the keys of sealed messages are kept. Left out: `keys/CONTEXT` in the home. With `false`, it holds none. */
  keysFolder?: string | false;
}

export interface CallOptions {
  /** Stops the waiting, with the code `cancelled`. What was sent goes on: see `Fleet.cancel`. */
  signal?: AbortSignal;
}

export interface WhereOptions {
  /** A CEL predicate over `identity`, `labels`, `status` and `bindings`. Empty is refused. */
  where?: string;
  /** Values that `where` can read. */
  bindings?: JsonInput;
}

export interface DiscoverOptions extends CallOptions, WhereOptions {
  includeOffline?: boolean;
  /** Gives descriptions and schemas however many matched. */
  includeSchemas?: boolean;
  /** Gives each device's last reported status, as `full_status`. */
  includeStatus?: boolean;
  offset?: number;
  /** 200 if left out, 1000 at most. */
  limit?: number;
}

export interface DiscoverLabelsOptions extends CallOptions {
  /** A key with its axis, such as `device.location`. Left out, the answer is an overview of all keys. */
  key?: string;
  offset?: number;
  /** 50 if left out, 1000 at most. */
  limit?: number;
}

export interface CancelOptions extends CallOptions {
  /** Why the call is made. It goes to the audit log and never to a handler. */
  llmReasoning?: string;
}

export interface LabelOptions extends CancelOptions {
  /** Says what would change, and stores nothing. */
  dryRun?: boolean;
}

/** Narrows a call's selector to the devices that an earlier operation found. If none is left, nothing is called. */
export interface AmongOptions {
  /** That operation's correlation id, or `last`. */
  among?: string;
  /** A predicate over the rows of its `results`, such as `result.bar > 5`. Left out, all of its devices. */
  amongWhere?: string;
}

export interface InvokeOptions extends CancelOptions, AmongOptions {
  /** How long each device has to answer. Left out, the function's own time-out, or else 30 s. */
  timeoutMs?: number;
  /** Makes a repeat safe: the same key gives the first call's outcome, and runs nothing again. */
  idempotencyKey?: string;
}

export interface StreamOptions extends CancelOptions, AmongOptions {
  /** Makes a repeat safe: the same key gives the first call's outcome without its chunks, and runs nothing again. */
  idempotencyKey?: string;
  /** How long the device may be silent. Left out, the function's own time-out, or else 30 s. */
  timeoutMs?: number;
  /** Lets the handler run on if the loop is left or `signal` aborts. Otherwise those cancel the call. */
  outlive?: boolean;
  /** Called once the call is on its way. */
  onStart?: (started: Target & { correlation_id: string }) => void;
}

export interface FallbackOptions extends InvokeOptions {
  /** Moves on after a device that was silent, although the call may have run there. */
  continueAfterUnknown?: boolean;
}

export interface BroadcastOptions extends InvokeOptions, WhereOptions, PacingOptions {
  /** When to start the handlers, by the control plane's clock. */
  fireAt?: Date;
  /** The same, counted from when the control plane gets the call. */
  fireInMs?: number;
  /** What a device does if it cannot start within `lateToleranceMs` of the firing time. `skip` if left out. */
  onLate?: "skip" | "fire";
  /** 250 if left out. */
  lateToleranceMs?: number;
}

/** How many targets an operation may have, and how quickly it goes through them. */
export interface PacingOptions {
  /** Checks the call and finds its targets, but sends nothing. */
  dryRun?: boolean;
  /** Refuses the call if it has fewer targets. */
  minTargets?: number;
  /** Refuses the call if it has more targets. */
  maxTargets?: number;
  /** Makes offline devices targets too. They get the call if they return within this time. */
  queueForMs?: number;
  /** How many targets may run at once: a number, or a share such as `"25%"`. Not with a firing time. */
  maxConcurrency?: number | `${number}%`;
  /** Halts once more than this many targets have failed, so 0 halts at the first. */
  maxFailures?: number;
}

export interface ProgressOptions {
  /** Called once the operation is known, and again as its outcomes arrive. */
  onProgress?: (progress: Progress) => void;
}

export interface InvokeManyOptions extends BroadcastOptions, ProgressOptions {}

/** The operation's own time-out and rollout limits hold unless others are given. */
export interface RetryOptions extends Omit<InvokeOptions, keyof AmongOptions>, PacingOptions, ProgressOptions {
  /** Left out: the targets that failed or did not run, offline ones too, but not `declined` or `unknown` ones. */
  outcomes?: readonly (Exclude<OutcomeName, "pending"> | "offline")[];
}

export interface AwaitRepliesOptions extends CallOptions, ProgressOptions {
  /** 10 s if left out. 0 returns what is there; `Infinity` waits until no target is pending. */
  timeoutMs?: number;
  /** Stops waiting at this many replies. */
  until?: number;
  /** An earlier result's `next_cursor`, to read only what came after it. */
  cursor?: string;
}

export interface OperationsOptions extends CallOptions {
  /** 20 if left out, 200 at most. */
  limit?: number;
}

export interface FollowOperationsOptions extends CallOptions {
  /** Starts after this cursor. Left out, now. */
  since?: string;
}

export interface SubscribeOptions extends WhereOptions {
  /** Starts after a cursor, or at a time. Left out, now. */
  since?: string | Date;
  /** Or starts this long ago, by the control plane's clock. */
  sinceAgoMs?: number;
  /** Ends the loop, with no error. */
  signal?: AbortSignal;
  /** Called each time that the loop has dealt with everything stored so far. */
  onCaughtUp?: () => void;
}
