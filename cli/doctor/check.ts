import type { Endpoint } from "../../client/endpoint/endpoint.ts";
import type { Fleet } from "../../client/index.ts";
import type { Clock } from "../../core/clock.ts";
import type { Machine } from "../hosts/hosts.ts";
import type { ConnectionFlags } from "../input/flags.ts";

/** What a check found. Whatever is wrong says how to mend it. */
export type Finding = { check: string; detail: string } & (
  { status: "ok" | "skipped"; fix?: undefined } | { status: "warning" | "broken"; fix: string }
);

/** What the checks of one run share. */
export interface Examination {
  readonly flags: ConnectionFlags;
  readonly machine: Machine;
  readonly clock: Clock;
  /** How long to wait for each answer. */
  readonly timeoutMs: number;
  /** Why each URL that is not ready says so. */
  unready?: ReadonlyMap<string, string>;
  /** Set once the control plane has answered and accepted the token. */
  connected?: { endpoint: Endpoint; fleet: Fleet };
  /** The id of the doctor's own device, while that is online. */
  probeId?: string;
  /** Runs `task` after the last check. */
  atEnd(task: () => Promise<void>): void;
}

export interface Check {
  name: string;
  run(examination: Examination): Finding[] | Promise<Finding[]>;
}
