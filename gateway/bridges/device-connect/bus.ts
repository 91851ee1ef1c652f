import {
  connect,
  type Msg,
  type NatsConnection,
  type NodeConnectionOptions,
  RequestError,
} from "@nats-io/transport-node";
import { FleetError, messageOf } from "../../../core/errors.ts";
import { stringifyJson } from "../../../core/json.ts";
import { type Body, readBody } from "./python-json.ts";

export const RPC = { unknownMethod: -32_601, invalidParams: -32_602, internal: -32_603, failed: -32_000 };

export class RpcError extends Error {
  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message);
  }
}

/** The request provably reached nobody. */
export class Unsent extends Error {}

/** Logs what was refused or mended. */
type Note = (about: string, reason: unknown) => void;

/** One tenant's subjects on the NATS server of Device Connect. The bridge does not hear its own messages. */
export class TheirBus {
  connected = true;
  private readonly prefix: string;

  private constructor(
    private readonly nats: NatsConnection,
    tenant: string,
    readonly note: Note,
  ) {
    this.prefix = `device-connect.${tenant}.`;
    void this.followStatus();
  }

  static async open(
    urls: readonly URL[],
    tenant: string,
    options: NodeConnectionOptions,
    note: Note,
  ): Promise<TheirBus> {
    const [user, pass] = [urls[0]!.username, urls[0]!.password].map(decodeURIComponent);
    const nats = await connect({
      name: "fleetcall-bridge",
      servers: urls.map(({ host }) => host),
      ...(pass ? { user, pass } : user ? { token: user } : {}),
      ...(urls[0]!.protocol === "tls:" && { tls: {} }),
      ...options,
      noEcho: true,
      noAsyncTraces: true,
      pingInterval: 5000,
      maxReconnectAttempts: -1,
      reconnectTimeWait: 500,
      ignoreAuthErrorAbort: true,
    }).catch((cause: unknown) => {
      throw new FleetError("connection_error", `Cannot use the NATS server at ${urls[0]!.host}: ${messageOf(cause)}.`, {
        sent: false,
      });
    });
    return new TheirBus(nats, tenant, note);
  }

  get maxBytes(): number {
    return this.nats.info?.max_payload ?? 2 ** 20;
  }

  /** Returns a function that unsubscribes. Nothing that `hear` throws or rejects with goes further than the log. */
  listen(subject: string, hear: (body: Body, subject: string) => unknown): () => void {
    return this.subscribe(subject, undefined, (message, short) => hear(this.read(message, short), short));
  }

  /** Answers JSON-RPC requests with the JSON text that `answer` gives. */
  serve(subject: string, queue: string, answer: (method: string, body: Body) => Promise<string>): () => void {
    return this.subscribe(subject, queue, async (message, short) => {
      let id = "null";
      const reply = (member: string): unknown => message.respond(`{"jsonrpc":"2.0","id":${id},${member}}`);
      try {
        const body = this.read(message, short);
        if (!message.reply || body.value.id === undefined)
          throw new RpcError(RPC.invalidParams, "it has no id or no reply subject");
        id = stringifyJson(body.value.id);
        const result = await answer(typeof body.value.method === "string" ? body.value.method : "", body);
        if (Buffer.byteLength(result + id) + 64 > this.maxBytes)
          throw new RpcError(RPC.failed, `It ran, but its answer is over this bus's limit of ${this.maxBytes} bytes.`);
        reply(`"result":${result}`);
      } catch (error) {
        const code = error instanceof RpcError ? error.code : RPC.internal;
        reply(`"error":${JSON.stringify({ code, message: messageOf(error) })}`);
        // A handler's own error is its caller's business, and may quote the params.
        if (code !== RPC.failed) throw error;
      }
    });
  }

  publish(subject: string, json: string): void {
    this.checkSendable(json);
    this.nats.publish(this.prefix + subject, json);
  }

  /** Rejects with `Unsent`, or with something else if the request may have arrived. */
  async request(subject: string, json: string, timeoutMs: number): Promise<Body> {
    this.checkSendable(json);
    const reply = await this.nats
      .request(this.prefix + subject, json, { timeout: timeoutMs })
      .catch((error: unknown) => {
        throw error instanceof RequestError && error.isNoResponders()
          ? new Unsent("Nothing on the bus listens for this device.")
          : error;
      });
    return this.read(reply, subject);
  }

  /** Resolves once the server knows of every subscription so far. */
  flush(): Promise<void> {
    return this.connected ? this.nats.flush().catch(() => {}) : Promise.resolve();
  }

  async close(): Promise<void> {
    await this.flush();
    await this.nats.close();
  }

  private checkSendable(json: string): void {
    if (!this.connected) throw new Unsent("The bridge has no connection to the bus.");
    if (Buffer.byteLength(json) > this.maxBytes)
      throw new Unsent(`The bus's limit for a message is ${this.maxBytes} bytes.`);
  }

  private read({ data }: Msg, subject: string): Body {
    let body;
    try {
      body = readBody(data);
    } catch (error) {
      throw new RpcError(RPC.invalidParams, messageOf(error));
    }
    if (body.mended) this.note(subject, "NaN or Infinity was made null");
    return body;
  }

  private subscribe(
    subject: string,
    queue: string | undefined,
    handle: (message: Msg, subject: string) => unknown,
  ): () => void {
    const subscription = this.nats.subscribe(this.prefix + subject, {
      queue,
      callback: (failure, message) => {
        if (failure) return this.note(subject, failure);
        const short = message.subject.slice(this.prefix.length);
        new Promise((resolve) => resolve(handle(message, short))).catch((error: unknown) => this.note(short, error));
      },
    });
    return () => subscription.unsubscribe();
  }

  private async followStatus(): Promise<void> {
    for await (const { type } of this.nats.status()) {
      if (type !== "disconnect" && type !== "reconnect") continue;
      this.connected = type === "reconnect";
      this.note("bus", this.connected ? "reconnected to the bus" : "lost the connection to the bus");
    }
  }
}

export const timestamp = (ms = Date.now()): string => new Date(ms).toISOString().replace(/\.\d+/, "");

export function announcePresence(bus: TheirBus, deviceId: string, state: "online" | "offline"): void {
  const params = { device_id: deviceId, ts: timestamp() };
  if (bus.connected)
    bus.publish(`device.${state}`, JSON.stringify({ jsonrpc: "2.0", method: `device/${state}`, params }));
}
