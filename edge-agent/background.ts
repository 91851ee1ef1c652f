import { proxyAnswerIn } from "../client/connection/proxy-answers.ts";
import { Backoff } from "../core/backoff.ts";
import type { Clock } from "../core/clock.ts";
import { FleetError, quote } from "../core/errors.ts";
import type { Device, DeviceDefinition, PeriodicTask } from "./definition.ts";
import type { Report } from "./options.ts";
import type { FleetEvent, Message, Subscription } from "../client/index.ts";

/** Something to listen to. */
interface Feed<Item> {
  /** Its name in an error. */
  source: string;
  open(options: { signal: AbortSignal; since: string | undefined }): Subscription<Item>;
  take(item: Item): unknown;
}

/** The longest pause between looks for a dependency. */
const DEPENDENCY_POLL_MS = 1000;

/** A proxy's own refusal is one too. */
const isOutage = (error: unknown): boolean =>
  error instanceof FleetError && (error.code === "connection_error" || proxyAnswerIn(error) !== undefined);

/** What a device does unasked: listening to events and mail, and periodic work once its dependencies are there. */
export class Background {
  private readonly controller = new AbortController();
  private readonly timers = new Map<string, () => void>();

  constructor(
    private readonly definition: DeviceDefinition,
    private readonly device: Device,
    private readonly clock: Clock,
    private readonly report: Report,
  ) {}

  /** Resolves when every subscription is in place, and rejects if one is refused. */
  async start(): Promise<void> {
    const { definition, device } = this;
    const listeners = Object.entries(definition.on ?? {}).map(([selector, listener]) =>
      this.listen<FleetEvent>({
        source: `on ${quote(selector)}`,
        open: (options) => device.fleet.subscribe(selector, options),
        take: (event) => listener(event, device),
      }),
    );
    if (definition.onMessage) {
      const open: Feed<Message>["open"] = (options) =>
        device.fleet.messages.follow({ ...options, inbox: device.id, publishKey: true });
      listeners.push(this.listen({ source: "onMessage", open, take: (message) => this.takeMessage(message) }));
    }
    await Promise.all(listeners);
    void this.work();
  }

  stop(): void {
    this.controller.abort();
    for (const cancel of this.timers.values()) cancel();
  }

  private listen<Item extends { cursor: string }>(feed: Feed<Item>): Promise<void> {
    return new Promise((onReady, onRefused) => void this.follow(feed, onReady).catch(onRefused));
  }

  private async takeMessage(message: Message): Promise<void> {
    const { messages } = this.device.fleet;
    const { message_id: id, automatic, unreadable } = message;
    // The handler must not take the text that stands in for the body as an order.
    if (unreadable)
      throw new FleetError("invalid_argument", `${id} is sealed, and stays unread. ${unreadable.message}`);
    const answer = await this.definition.onMessage!(message, this.device);
    const options = { inbox: this.device.id, signal: this.controller.signal };
    // Two devices that both answer would otherwise never stop.
    if (answer === undefined || answer === null || answer === "" || automatic) await messages.acknowledge(id, options);
    else await messages.reply(id, answer, { ...options, automatic: true, idempotencyKey: `${this.device.id} ${id}` });
  }

  /** The client outlasts outages by itself. After any other end, such as being cut off as slow, this subscribes again. */
  private async follow<Item extends { cursor: string }>(feed: Feed<Item>, onReady: () => void): Promise<void> {
    const signal = AbortSignal.any([this.controller.signal]);
    const backoff = new Backoff(this.clock);
    const { source } = feed;
    let established = false;
    let since: string | undefined;
    while (!signal.aborted) {
      try {
        const events = feed.open({ signal, since });
        // Should the cursor be what is refused, the next attempt starts from the present.
        since = undefined;
        await events.ready;
        since = events.cursor || undefined;
        established = true;
        onReady();
        for await (const event of events) {
          if (signal.aborted) break;
          since = event.cursor;
          backoff.reset();
          await this.guarded(source, () => feed.take(event));
        }
      } catch (error) {
        if (!established && !isOutage(error)) throw error;
        if (error instanceof FleetError) since = error.details.cursor ?? since;
        if (!signal.aborted && !isOutage(error)) this.report(error, source);
      }
      await backoff.wait(signal);
    }
    onReady();
  }

  private async work(): Promise<void> {
    const tasks = Object.entries(this.definition.periodic ?? {});
    if (tasks.length === 0) return;
    for (const selector of this.definition.dependsOn ?? []) await this.awaitMatch(selector);
    for (const [name, task] of tasks) this.repeat(name, task, this.clock.monotonic());
  }

  private async awaitMatch(selector: string): Promise<void> {
    const { signal } = this.controller;
    const backoff = new Backoff(this.clock, undefined, DEPENDENCY_POLL_MS);
    for (let reported = false; !signal.aborted; await backoff.wait(signal)) {
      try {
        if ((await this.device.fleet.discover(selector, { limit: 1 })).matched > 0) return;
      } catch (error) {
        if (reported || signal.aborted || isOutage(error)) continue;
        this.report(error, `dependsOn ${quote(selector)}`);
        reported = true;
      }
    }
  }

  /** Keeps to the beat that the first run set, and leaves out the beats that a long run covered. */
  private repeat(name: string, task: PeriodicTask, dueAtMs: number): void {
    if (this.controller.signal.aborted) return;
    const run = async (): Promise<void> => {
      await this.guarded(`periodic ${quote(name)}`, () => task.run(this.device));
      const beats = Math.max(1, Math.ceil((this.clock.monotonic() - dueAtMs) / task.everyMs));
      this.repeat(name, task, dueAtMs + beats * task.everyMs);
    };
    this.timers.set(
      name,
      this.clock.after(dueAtMs - this.clock.monotonic(), () => void run()),
    );
  }

  private async guarded(source: string, work: () => unknown): Promise<void> {
    try {
      await work();
    } catch (error) {
      // Work that the device's own stop cut short has not gone wrong.
      if (!this.controller.signal.aborted) this.report(error, source);
    }
  }
}
