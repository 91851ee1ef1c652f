// What the readers of the four sources have in common.
import { NO_DEVICE } from "../../core/query/execution.ts";
import type { Liveness } from "../../core/query/rows.ts";
import type { Row } from "../../core/query/sources.ts";
import type { Selector } from "../../core/selector/selector.ts";
import type { Principal } from "../access/principal.ts";
import type { KnownDevice } from "../fleet/known-device.ts";
import type { Platform } from "../service.ts";
import type { QueryPacer } from "./scheduler.ts";

/** One reading of a source. */
export interface Scan {
  readonly platform: Platform;
  readonly principal: Principal;
  readonly selector: Selector;
  readonly pacer: QueryPacer;
  /** Takes each row that the token and the selector cover. */
  add(row: Row): void;
}

/** What a scan could not include. */
export interface Coverage {
  offline?: number;
  unanswered?: number;
  keptSinceAtMs?: number | undefined;
  warnings?: string[];
}

/** Nothing if the device is forgotten, or has left the token's grants. */
export function visibleDevice({ platform, principal }: Scan, id: string): KnownDevice | undefined {
  const device = platform.fleet.copy.get(principal.tenant, id);
  return device && principal.grants.sees(device) ? device : undefined;
}

export const unknownDevice = (id: string): Row["device"] => ({ ...NO_DEVICE, id });

export function livenessOf(device: KnownDevice | undefined, nowMs: number): Liveness {
  const online = device?.online === true;
  return { online, lastSeenAtMs: online ? nowMs : device?.record.lastSeenAtMs };
}
