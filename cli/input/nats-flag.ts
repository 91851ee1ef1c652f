import type { Option } from "commander";
import { valueFlag } from "./flags.ts";

export interface NatsFlags {
  natsUrl?: string;
}

export const natsUrlFlag = (): Option =>
  valueFlag("--nats-url <URL>", "a cluster's NATS (default: FLEETCALL_NATS_URL, else the local system)");

export const natsUrlIn = ({ natsUrl }: NatsFlags): string | undefined =>
  natsUrl ?? (process.env.FLEETCALL_NATS_URL || undefined);
