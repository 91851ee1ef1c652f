import { Backoff } from "../core/backoff.ts";
import type { Clock } from "../core/clock.ts";
import { FleetError, quote } from "../core/errors.ts";
import type { Device, DeviceDefinition, PeriodicTask } from "./definition.ts";
import type { Report } from "./options.ts";

type Listener = NonNullable<DeviceDefinition["on"]>[string];

/** The longest pause between looks for a dependency. */
const DEPENDENCY_POLL_MS = 1000;

const isOutage = (error: unknown): boolean => error instanceof FleetError && error.code === "connection_error";

/** What a device does unasked: listening to events, and periodic work once its dependencies are there. */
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
    const listeners = Object.entries(this.definition.on ?? {});
    await Promise.all(
      listeners.map(
        ([selector, listener]) =>
          new Promise<void>((onReady, onRefused) => void this.listen(selector, listener, onReady).catch(onRefused)),
      ),
    );
    void this.work();
  }

  stop(): void {
    this.controller.abort();
    for (const cancel of this.timers.values()) cancel();
  }

  /** The client outlasts outages by itself. After any other end, such as being cut off as slow, this subscribes again. */
  private async listen(selector: string, listener: Listener, onReady: () => void): Promise<void> {
    const signal = AbortSignal.any([this.controller.signal]);
    const backoff = new Backoff(this.clock);
    const source = `on ${quote(selector)}`;
    let established = false;
    let since: string | undefined;
    while (!signal.aborted) {
      try {
        const events = this.device.fleet.subscribe(selector, { signal, since });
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
          await this.guarded(source, () => listener(event, this.device));
        }
      } catch (error) {
        if (!established && !isOutage(error)) throw error;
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
