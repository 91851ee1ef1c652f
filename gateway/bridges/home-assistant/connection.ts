// One connection to Home Assistant's WebSocket API.
import { WebSocket } from "ws";
import { systemClock } from "../../../core/clock.ts";
import { FleetError, messageOf } from "../../../core/errors.ts";
import { parseExactJson, stringifyJson } from "../../../core/json.ts";
import { NoAnswer, NotRun } from "../../../edge-agent/calls/relayed.ts";

const SILENCE_MS = 10_000;

export interface HassOptions {
  url: URL;
  token: string;
}

/** Home Assistant has answered a request with an error. */
export class HassError extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

interface Incoming {
  type?: string;
  id?: number;
  success?: boolean;
  result?: unknown;
  event?: unknown;
  error?: { code?: string; message?: string };
}

function socketUrl({ protocol, host, pathname }: URL): string {
  const path = pathname.replace(/\/(api(\/websocket)?\/?)?$/, "");
  return `${protocol.replace("http", "ws")}//${host}${path}/api/websocket`;
}

export class HassConnection {
  readonly closed: Promise<Error>;
  /** Resolves once its token is accepted. */
  readonly opened: Promise<void>;
  private readonly socket: WebSocket;
  private lastId = 0;
  private readonly waiting = new Map<number, (answer: Incoming | undefined) => void>();
  private readonly listeners = new Map<number, (event: never) => void>();
  private isAuthenticated = false;
  private silentPeriods = 0;
  private stopWatching = (): void => {};
  private onClosed!: (reason: Error) => void;
  private onOpened!: () => void;

  constructor(
    private readonly options: HassOptions,
    private readonly note: (reason: unknown) => void,
  ) {
    this.closed = new Promise((resolve) => (this.onClosed = resolve));
    this.opened = new Promise((resolve, reject) => {
      this.onOpened = resolve;
      void this.closed.then(reject);
    });
    // One message a turn, so that the answer to a request is used before any event that follows it.
    this.socket = new WebSocket(socketUrl(options.url), { allowSynchronousEvents: false })
      .on("message", (data: Buffer) => this.read(data))
      .on("error", (error) => this.close(error))
      .on("close", () => this.close(new Error("The connection was closed")));
    this.watch();
  }

  /** Throws `NotRun` if nothing was sent, and `NoAnswer` if the connection ends first. */
  async request<Result>(message: object, listener?: (event: never) => void): Promise<Result> {
    if (this.socket.readyState !== WebSocket.OPEN)
      throw new NotRun("device_offline", "The bridge has no connection to Home Assistant. The call was not sent.");
    const id = ++this.lastId;
    if (listener) this.listeners.set(id, listener);
    this.socket.send(stringifyJson({ ...message, id }));
    const answer = await new Promise<Incoming | undefined>((resolve) => this.waiting.set(id, resolve));
    if (!answer) throw new NoAnswer("The connection was closed");
    if (answer.success !== false) return answer.result as Result;
    this.listeners.delete(id);
    throw new HassError(
      answer.error?.code ?? "unknown_error",
      answer.error?.message ?? "Home Assistant gave no reason.",
    );
  }

  /** The first event of a subscription, which is then ended. */
  async firstEvent<Event>(message: object): Promise<Event> {
    const subscription = this.lastId + 1;
    const event = await new Promise<Event>((resolve, reject) => void this.request(message, resolve).catch(reject));
    this.listeners.delete(subscription);
    this.request({ type: "unsubscribe_events", subscription }).catch(() => {});
    return event;
  }

  close(reason: Error = new Error("The bridge is ending")): void {
    this.stopWatching();
    this.onClosed(reason);
    this.socket.terminate();
    for (const resolve of this.waiting.values()) resolve(undefined);
    this.waiting.clear();
  }

  private watch(): void {
    this.stopWatching = systemClock.after(SILENCE_MS, () => {
      if (this.silentPeriods++ > 0 || !this.isAuthenticated) return this.close(new Error("It does not answer"));
      this.request({ type: "ping" }).catch(() => {});
      this.watch();
    });
  }

  private read(data: Buffer): void {
    this.silentPeriods = 0;
    try {
      const message = parseExactJson(data.toString()) as Incoming;
      const { type, id = 0 } = message;
      if (type === "auth_required")
        this.socket.send(JSON.stringify({ type: "auth", access_token: this.options.token }));
      else if (type === "auth_invalid") {
        const advice = "Make a long-lived access token in your profile there, under Security.";
        this.close(new FleetError("unauthenticated", `Home Assistant refused the token in HASS_TOKEN. ${advice}`));
      } else if (type === "auth_ok") {
        this.isAuthenticated = true;
        this.onOpened();
      } else if (type === "event") this.listeners.get(id)?.(message.event as never);
      else {
        this.waiting.get(id)?.(message);
        this.waiting.delete(id);
      }
    } catch (error) {
      this.note(`A message could not be used: ${messageOf(error)}`);
    }
  }
}
