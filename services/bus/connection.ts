import { connect, type NatsConnection } from "@nats-io/transport-node";
import { messageOf } from "../../core/errors.ts";
import type { Settings } from "../settings.ts";
import { StorageError } from "./jetstream.ts";

/** Tries each server once. A connection that was made then mends itself for ever. Credentials go in the first URL. */
export async function connectToNats({ natsUrl }: Settings, name: string): Promise<NatsConnection> {
  const servers = natsUrl.map((url) => new URL(url));
  const { username, password } = servers[0]!;
  const user = decodeURIComponent(username);
  try {
    return await connect({
      name,
      servers: servers.map(({ host }) => host),
      ...(password ? { user, pass: decodeURIComponent(password) } : user ? { token: user } : {}),
      noEcho: true,
      noAsyncTraces: true,
      timeout: 3000,
      pingInterval: 1000,
      maxPingOut: 4,
      maxReconnectAttempts: -1,
      reconnectTimeWait: 250,
      ignoreAuthErrorAbort: true,
    });
  } catch (error) {
    throw new StorageError(`NATS at ${servers[0]!.host} cannot be reached (${messageOf(error)})`, error);
  }
}
