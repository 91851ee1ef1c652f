import type { JsonValue } from "../../core/json.ts";
import type { CallOptions, ProgressOptions } from "../options.ts";
import type { InvokeManyResult, Target } from "../results.ts";

/** A stop, a claim or a rule. */
export interface Guard {
  /** A rule's id is its name. */
  guard_id: string;
  kind: "stop" | "claim" | "rule";
  /** Empty for a stop that storage lost and that its devices remembered. */
  selector: string;
  /** The name of the token that made it, which for a claim is its holder. */
  by: string;
  /** For a stop or a claim, if one was given. */
  reason?: string;
  created_at: number;
  /** For a claim. */
  expires_at?: number;
  /** These four are for a rule. */
  effect?: "deny" | "ask";
  when?: string;
  message?: string;
  /** How many seconds an approval is waited for. */
  expires_in?: number;
  /** How many devices it covers now. */
  devices: number;
  /** The first 100 of them. */
  device_ids: string[];
  /** How many of them are offline. */
  offline: number;
  /** False for a stop that storage has not taken yet. It is in force all the same. */
  stored: boolean;
}

export interface EstopResult extends InvokeManyResult {
  guard_id: string;
  /** Whether it covers some device, and every one of them confirmed the stop. */
  confirmed: boolean;
  /** The devices that confirmed, but on which an aborted handler had not returned half a second later. */
  still_running_devices?: string[];
  without_function: number;
  without_function_devices: string[];
  /** If it covers no device: a near miss, if there is one. */
  hint?: string;
}

/** A call that waits for approval. */
export interface Approval {
  correlation_id: string;
  caller: string;
  selector: string;
  functions: string[];
  /** As the caller wrote them. */
  params: JsonValue;
  /** The params as JSON text, if they have a number such as `2.10` that `params` cannot show as it was written. */
  params_text?: string;
  /** With the defaults and conversions of the first target's schema, if that changes them. */
  effective_params?: JsonValue;
  where?: string;
  bindings?: JsonValue;
  fire_at?: number;
  /** How many targets would be called. */
  candidates: number;
  /** The first 1000 of them. */
  targets: Target[];
  /** The caller's reason. */
  reason?: string;
  rule: string;
  /** The rule's message. */
  message?: string;
  created_at: number;
  expires_at: number;
}

export interface ReasonOptions extends CallOptions {
  /** Why. It goes to the audit log, and to the callers that it affects. */
  reason?: string;
}

export interface ListGuardsOptions extends CallOptions {
  kind?: Guard["kind"];
}

export interface EstopOptions extends ReasonOptions, ProgressOptions {
  /** How long devices have to confirm. 5 s by default. */
  timeoutMs?: number;
}

export interface ClaimOptions extends ReasonOptions {
  forMs: number;
}

export interface RuleOptions extends CallOptions {
  effect: "deny" | "ask";
  /** A predicate over `params`, `caller`, `targets` and `labels`. Left out, the rule always applies. */
  when?: string;
  /** What a caller is told. */
  message?: string;
  /** For `ask`: how long an approval is waited for. 15 minutes by default. */
  expiresInMs?: number;
}
