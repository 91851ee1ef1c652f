import type { EndpointResolver } from "../client/endpoint/endpoint.ts";
import type { Fleet, TlsOptions, TransportName } from "../client/index.ts";
import type { Clock } from "../core/clock.ts";
import type { FleetError } from "../core/errors.ts";
import type { OpenLink } from "./link/link.ts";

/** How a device stands to the control plane. `offline` is told once an outage, and again if its cause changes. */
export type ConnectionStatus =
  { state: "online"; url: string } | { state: "offline"; error: FleetError } | { state: "stopped"; error?: FleetError };

/** Where an error came from. */
export interface ErrorOrigin {
  deviceId: string;
  /** Such as `status`, `periodic "sample"` or `connection`. */
  source: string;
}

export interface DeviceOptions {
  /** One dispatcher or several. Left out: `FLEETCALL_URL`, else the local system's. */
  url?: string | readonly string[];
  /** Left out: `FLEETCALL_TOKEN`, else the local system's. */
  token?: string;
  /** Whom to trust at an `https` URL, and a client certificate. */
  tls?: TlsOptions;
  /** What carries its stream. Left out: `FLEETCALL_TRANSPORT`, then `auto`, which is a WebSocket or else HTTP/2. */
  transport?: TransportName;
  /** Gives up starting, or stops the device. */
  signal?: AbortSignal;
  /** The device's own time and timers. */
  clock?: Clock;
  /** Hears the errors that have no caller to go to: those of hooks, listeners and timers. Default: write to stderr. */
  onError?: (error: unknown, origin: ErrorOrigin) => void;
  /** Hears each change of the connection. Without it, `onError` hears of a wait at start and of being refused. */
  onConnection?: (status: ConnectionStatus) => void;
}

/** What differs between the places where a device can run. */
export interface Platform {
  /** Asked before every attempt, since a local system may come back elsewhere. */
  endpoint: EndpointResolver;
  openLink: OpenLink;
  openFleet(): Fleet;
  /** Its devices speak for others, and so take the id of no device that is not one of them. */
  guests?: boolean;
  /** Its devices are only recorded, as offline. Stop each as soon as it has started. */
  offline?: boolean;
}

/** Passes on an error that has no caller to go to. Never throws. */
export type Report = (error: unknown, source: string) => void;
