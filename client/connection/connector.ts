import type { ConnectError, Transport } from "@connectrpc/connect";

/** An open connection to one dispatcher. */
export interface Channel {
  readonly transport: Transport;
  /** Sent with every request; they carry the token. */
  readonly headers: Record<string, string>;
  /** Whether this failure proves that the server never took the request up. */
  provesUnsent(error: ConnectError): boolean;
  /** When a part of a large message last came or went, for the request that has this signal. */
  movedAtMs?(signal: AbortSignal): number | undefined;
  /** Makes later calls use a new connection. Calls under way go on. */
  retire(): void;
}

/** All that the client needs from its platform. */
export interface Connector {
  /** The dispatchers to try. Asked before each round of attempts, so the answer may change. */
  urls(): readonly string[];
  /** Awaited before `urls`, if it gives a promise. */
  search?(): Promise<void> | undefined;
  /** The channel, if it can be used without `open`. */
  ready?(url: string): Channel | undefined;
  /** Connects if need be. If it rejects, nothing was sent. */
  open(url: string): Promise<Channel>;
  close(): void;
}
