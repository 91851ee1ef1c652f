import { randomBytes } from "node:crypto";
import { Socket } from "node:net";
import { TLSSocket } from "node:tls";
import { connect, ErrorWithReasonCode, type IClientOptions, type MqttClient } from "mqtt";
import { Changes } from "../../../core/changes.ts";
import { every, pause, systemClock } from "../../../core/clock.ts";
import { FleetError, messageOf } from "../../../core/errors.ts";
import { NoAnswer, NotRun } from "../../../edge-agent/calls/relayed.ts";
import type { Bridge } from "../kit/bridge.ts";
import { keepConnected } from "../kit/reconnect.ts";
import { Message } from "./message.ts";
import { hasWildcard, matches } from "./topics.ts";

const KEEPALIVE_SECONDS = 10;
const CONNECT_MS = 10_000;
/** Some brokers send retained messages a little after they have acknowledged a subscription. */
const QUIET_MS = 150;
/** A broker drops what a client cannot take at once, so retained messages are asked for in portions. */
const FILTERS_AT_ONCE = 100;
/** How many messages mosquitto queues for a client by default. */
const USUAL_QUEUE = 1000;
const ASK_AGAIN_MS = 1000;
const NO_SUCH_FILTER = "fleetcall/none";
/** The reason codes of MQTT 3.1.1 for a wrong password and for a refused user. */
const REFUSED_LOGIN = [4, 5];
const LOGIN_ADVICE = " Check --username, and the password in MQTT_PASSWORD or --password-file.";
const UNTRUSTED = /self.signed|unable to (get|verify)/;
const AUTHORITY_ADVICE = " Give the authority that signed it with --broker-ca.";
const CUT_OFF = /ECONNRESET|EPROTO|socket hang up|socket disconnected|connection was closed/;
const SCHEME_ADVICE = " Check that the scheme fits the port: mqtt:// is usually on 1883, and mqtts:// on 8883.";
const MAY_BE_CUT_SHORT =
  "It has more retained messages than some brokers send at once. If devices are missing, raise the broker's queue (mosquitto: max_queued_messages).";

export interface BrokerOptions extends Pick<IClientOptions, "username" | "password" | "ca" | "cert" | "key"> {
  url: URL;
}

export interface Publication {
  readonly topic: string;
  readonly payload: string;
}

type Listener = (message: Message) => void;

interface Session {
  readonly client: MqttClient;
  /** Resolves to why it ended. */
  readonly closed: Promise<Error>;
  /** The filters to subscribe to or, if nobody listens any more, to unsubscribe from. */
  readonly changed: Set<string>;
  syncing?: Promise<void> | undefined;
}

/** Takes the next filters out of `filters`. One with a wildcard goes alone. */
function takePortion(filters: Set<string>): string[] {
  const portion: string[] = [];
  for (const filter of filters) {
    if (hasWildcard(filter) && portion.length > 0) break;
    filters.delete(filter);
    if (portion.push(filter) === FILTERS_AT_ONCE || hasWildcard(filter)) break;
  }
  return portion;
}

/**
 * The connection to a broker. Each attempt has a new client with a clean session, and commands go at QoS 0, so that
 * neither the client nor the broker keeps one for later.
 */
export class Broker {
  /** Whether it is connected, and has had the retained messages of its subscriptions. */
  isReady = false;
  readonly readiness = new Changes();
  private session: Session | undefined;
  private readonly listeners = new Map<string, Set<Listener>>();
  /** Each with the text before its first wildcard, which rules most topics out quickly. */
  private readonly wildcards = new Map<string, string>();
  private retainedCount = 0;
  private readonly closing = new AbortController();

  constructor(
    private readonly options: BrokerOptions,
    private readonly bridge: Pick<Bridge, "note" | "skip" | "ending">,
  ) {}

  /** Rejects if the first attempt fails. After that it connects again for as long as it takes. */
  async open(): Promise<void> {
    const giveUp = (): void => this.close();
    this.bridge.ending.addEventListener("abort", giveUp);
    const first = await this.connect().catch((cause: unknown) => {
      this.close();
      const isLogin = cause instanceof ErrorWithReasonCode && REFUSED_LOGIN.includes(cause.code);
      const why = messageOf(cause).trim();
      const advice = isLogin
        ? LOGIN_ADVICE
        : UNTRUSTED.test(why)
          ? AUTHORITY_ADVICE
          : CUT_OFF.test(why)
            ? SCHEME_ADVICE
            : "";
      const message = `Cannot use the broker at ${this.options.url.host}: ${why}.${advice}`;
      throw new FleetError(isLogin ? "unauthenticated" : "connection_error", message, { sent: false });
    });
    this.bridge.ending.removeEventListener("abort", giveUp);
    void keepConnected(
      first,
      () => this.connect(),
      (text) => this.bridge.note("broker", text),
      this.closing.signal,
    );
  }

  /** The listener gets the topic's retained message too. Returns a function that stops listening. */
  listen(filter: string, listener: Listener): () => void {
    const listeners = this.listeners.get(filter) ?? new Set();
    this.listeners.set(filter, listeners.add(listener));
    if (hasWildcard(filter)) this.wildcards.set(filter, filter.replace(/\/?[+#].*/s, ""));
    this.noteChange(filter);
    return () => {
      if (!listeners.delete(listener) || listeners.size > 0) return;
      this.listeners.delete(filter);
      this.wildcards.delete(filter);
      this.noteChange(filter);
    };
  }

  /** Sends now or never. */
  publish(...publications: readonly Publication[]): void {
    const client = this.isReady ? this.session?.client : undefined;
    if (!client?.connected)
      throw new NotRun("device_offline", "The bridge has no connection to the broker. The call was not sent.");
    for (const { topic, payload } of publications) client.publish(topic, payload, { qos: 0, retain: false });
  }

  /** Resolves once the broker has read all that was published. QoS 0 has no acknowledgement, so another request follows it. */
  async received(): Promise<void> {
    const { session } = this;
    if (!session) throw new NoAnswer();
    await new Promise<void>((resolve, reject) => {
      const end = (error?: Error): void => {
        stopAsking();
        if (error) reject(new NoAnswer());
        else resolve();
      };
      const ask = (): void =>
        this.session === session ? void session.client.unsubscribe(NO_SUCH_FILTER, end) : end(new NoAnswer());
      // While its queue for a client is full, mosquitto drops acknowledgements too.
      const stopAsking = every(systemClock, ASK_AGAIN_MS, ask);
      ask();
    });
  }

  close(): void {
    this.closing.abort();
    this.session?.client.end(true);
  }

  private async connect(): Promise<Session> {
    const { url, ...login } = this.options;
    const client = connect(url.href, {
      ...login,
      // 23 characters, which every broker must accept.
      clientId: `fleetcall${randomBytes(7).toString("hex")}`,
      clean: true,
      keepalive: KEEPALIVE_SECONDS,
      connectTimeout: CONNECT_MS,
      reconnectPeriod: 0,
      resubscribe: false,
      queueQoSZero: false,
      // Its own logger costs time for every message, even while it is off.
      log: () => {},
    });
    const session: Session = (this.session = {
      client,
      closed: this.watch(client),
      changed: new Set(),
    });
    client.on("message", (topic, payload, { retain }) => this.deliver(new Message(topic, payload, retain)));
    const failure = await Promise.race([this.settle(session), session.closed]);
    if (failure) throw failure;
    this.setReady(true);
    return session;
  }

  private watch(client: MqttClient): Promise<Error> {
    const socket = client.stream instanceof Socket ? client.stream.setNoDelay() : undefined;
    return new Promise((resolve) => {
      const end = (error: Error): void => {
        // After a plain close, the system would go on trying to deliver a command that it still holds.
        if (socket && !(socket instanceof TLSSocket) && socket.readyState === "open") socket.resetAndDestroy();
        client.end(true);
        if (this.session?.client === client) {
          this.session = undefined;
          this.setReady(false);
        }
        resolve(error);
      };
      // The client reports only some errors of its stream, and not those of TLS.
      client.stream.on("error", end);
      client.on("error", end).on("close", () => end(new Error("The connection was closed")));
    });
  }

  /** A retained message can lead to more subscriptions, so this goes on until none comes. */
  private async settle(session: Session): Promise<undefined> {
    await new Promise((resolve) => session.client.once("connect", resolve));
    for (const filter of this.listeners.keys()) session.changed.add(filter);
    for (let seen = -1; seen !== this.retainedCount && this.session === session;) {
      await this.sync(session);
      seen = this.retainedCount;
      await pause(systemClock, QUIET_MS);
      await this.received().catch(() => {});
    }
    if (this.session !== session) throw await session.closed;
  }

  private noteChange(filter: string): void {
    const { session } = this;
    if (!session?.client.connected) return;
    session.changed.add(filter);
    void this.sync(session);
  }

  private sync(session: Session): Promise<void> {
    const { client, changed } = session;
    return (session.syncing ??= Promise.resolve().then(async () => {
      while (changed.size > 0 && client.connected) {
        const some = takePortion(changed);
        const unwanted = some.filter((filter) => !this.listeners.has(filter));
        const wanted = some.filter((filter) => this.listeners.has(filter));
        if (unwanted.length > 0) client.unsubscribe(unwanted);
        if (wanted.length === 0) continue;
        const before = this.retainedCount;
        this.subscribe(client, wanted);
        // The retained messages come after the acknowledgement, and must have left the broker before the next portion.
        await this.received().catch(() => {});
        if (this.retainedCount - before >= USUAL_QUEUE) this.bridge.note(wanted[0]!, MAY_BE_CUT_SHORT);
      }
      session.syncing = undefined;
    }));
  }

  private subscribe(client: MqttClient, filters: string[]): void {
    client.subscribe(filters, { qos: 0 }, (_error, _granted, packet) => {
      for (const [at, granted] of (packet?.granted ?? []).entries())
        if (granted === 128) this.bridge.skip(filters[at]!, "The broker does not let this user subscribe to it.");
    });
  }

  private deliver(message: Message): void {
    const { topic } = message;
    if (message.retained) this.retainedCount++;
    const hear = (listener: Listener): void => {
      try {
        listener(message);
      } catch (error) {
        this.bridge.note(topic, error);
      }
    };
    const heard = new Set(this.listeners.get(topic));
    for (const [filter, start] of this.wildcards) {
      if (!topic.startsWith(start) || !matches(filter, topic)) continue;
      for (const listener of this.listeners.get(filter)!) heard.add(listener);
    }
    heard.forEach(hear);
  }

  private setReady(isReady: boolean): void {
    if (this.isReady === isReady) return;
    this.isReady = isReady;
    this.readiness.notify();
  }
}
