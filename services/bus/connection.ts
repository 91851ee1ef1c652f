import { createSecureContext } from "node:tls";
import { readFileSync } from "node:fs";
import type { NatsConnection } from "@nats-io/transport-node";
import { Changes } from "../../core/changes.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import type { Settings } from "../settings.ts";
import { credentialsOf } from "./credentials.ts";
import { refusalOf } from "./refusals.ts";
import { NatsLink } from "./nats-link.ts";
import { dial } from "./transport.ts";

export function usesTls({ natsUrl, natsCa, natsCert, natsTlsFirst }: Settings): boolean {
  return natsTlsFirst || natsUrl.some((url) => url.startsWith("tls:")) || (natsCa ?? natsCert) !== undefined;
}

function checkClientCertificate({ natsCert, natsKey }: Settings): void {
  if (natsCert === undefined) return;
  try {
    if (natsKey === undefined) throw new Error("there is no key");
    createSecureContext({ cert: readFileSync(natsCert), key: readFileSync(natsKey) });
  } catch (error) {
    const message = `FLEETCALL_NATS_CERT and FLEETCALL_NATS_KEY must be a certificate and its key (${messageOf(error)}).`;
    throw new FleetError("invalid_argument", message);
  }
}

/** Tries each server once. A connection that was made then mends itself for ever. */
export async function connectToNats(settings: Settings, name: string): Promise<NatsLink> {
  const { natsUrl, natsCa: caFile, natsCert: certFile, natsKey: keyFile, natsTlsFirst: handshakeFirst } = settings;
  checkClientCertificate(settings);
  const servers = natsUrl.map((url) => new URL(url));
  const credentials = credentialsOf(settings);
  const refusals = new Changes<string>();
  const open = (others: readonly string[] = []): Promise<NatsConnection> =>
    dial({
      name,
      servers: [...new Set([...servers.map(({ host }) => host), ...others])],
      configuredHosts: servers.map(({ hostname }) => hostname.replace(/^\[|\]$/g, "").toLowerCase()),
      onFailedDial(failed) {
        const refusal = refusalOf(failed, settings, credentials.source);
        if (refusal) refusals.notify(refusal);
      },
      ...credentials.options,
      ...(usesTls(settings) && { tls: { caFile, certFile, keyFile, handshakeFirst } }),
      noEcho: true,
      noAsyncTraces: true,
      timeout: 3000,
      pingInterval: 1000,
      maxPingOut: 4,
      maxReconnectAttempts: -1,
      reconnectTimeWait: 250,
      ignoreAuthErrorAbort: true,
    });
  // Of several servers, one that refuses says more than one that is away.
  let refusal: string | undefined;
  refusals.listen((latest) => (refusal = latest));
  const first = await open().catch((error: unknown) => {
    const away = `NATS at ${servers[0]!.host} cannot be reached (${messageOf(error)}). Check it, then try again.`;
    throw new FleetError("connection_error", refusal ?? away, { sent: false }, { cause: error });
  });
  return new NatsLink(first, open, refusals, settings);
}
