import type { Fleet } from "../client/index.ts";
import { type Clock, systemClock, within } from "../core/clock.ts";
import { FleetError, quote } from "../core/errors.ts";
import { Background } from "./background.ts";
import type { Device, DeviceChanges, DeviceDefinition } from "./definition.ts";
import type { DeviceOptions, Platform } from "./options.ts";
import { Presence } from "./presence.ts";
import { type Profile, profileOf, stopWarningsOf } from "./profile.ts";
import { Reporter } from "./reporter.ts";
import { abortTasksOf } from "./shared.ts";
import { atOnce } from "./user-values.ts";
import { tracing } from "../core/tracing.ts";
import { checkChanges } from "./check-definition.ts";

/** How long a stop waits for the `disconnect` hook. */
const DISCONNECT_WAIT_MS = 10_000;

/** A device's life, from its `connect` hook to its `disconnect` hook. Users see it as a `Device`, and no more of it. */
export class Agent implements Device {
  readonly id: string;
  readonly closed: Promise<FleetError | undefined>;
  readonly #definition: DeviceDefinition;
  readonly #platform: Platform;
  readonly #clock: Clock;
  readonly #reporter: Reporter;
  readonly #presence: Presence;
  #state: "starting" | "running" | "stopping" | "stopped" = "starting";
  #started = false;
  #onClosed!: (reason: FleetError | undefined) => void;
  #connecting: Promise<unknown> | undefined;
  #background: Background | undefined;
  #fleet: Fleet | undefined;
  /** The definition with its updates, if there were any. */
  #declared: DeviceDefinition | undefined;
  #updating: Promise<unknown> | undefined;

  static async start(definition: DeviceDefinition, options: DeviceOptions, platform: Platform): Promise<Device> {
    const agent = new Agent(definition, await profileOf(definition), options, platform);
    if (options.signal) agent.#obey(options.signal);
    const interrupted = agent.closed.then((reason) => {
      if (agent.#started) return;
      throw reason ?? new FleetError("cancelled", `The device ${quote(agent.id)} was stopped before it had started.`);
    });
    try {
      if (!(await Promise.race([agent.#start(), interrupted]))) await interrupted;
      return agent;
    } catch (error) {
      await agent.stop();
      throw error;
    }
  }

  private constructor(definition: DeviceDefinition, profile: Profile, options: DeviceOptions, platform: Platform) {
    this.id = profile.id;
    this.closed = new Promise((resolve) => (this.#onClosed = resolve));
    this.#definition = definition;
    this.#platform = platform;
    const clock = (this.#clock = options.clock ?? systemClock);
    const reporter = (this.#reporter = new Reporter(this.id, options));
    for (const warning of stopWarningsOf(definition, profile))
      reporter.error(new FleetError("invalid_argument", warning), "definition");
    const onRefused = (reason: FleetError): void => void this.#shutDown(reason);
    this.#presence = new Presence({ definition, profile, device: this, clock, platform, reporter, onRefused });
  }

  get fleet(): Fleet {
    if (this.#fleet) return this.#fleet;
    if (this.#state === "stopped") throw new FleetError("cancelled", `The device ${quote(this.id)} has stopped.`);
    return (this.#fleet = this.#platform.openFleet());
  }

  readonly emit = (name: string, payload: unknown = {}): void => {
    // A timer that outlives the device must not end the process.
    if (this.#state === "stopped") return;
    const changed = this.#definition.beforeEmit?.(name, payload as Record<string, unknown>, this);
    if (changed !== false) this.#presence.events.emit(name, atOnce(changed, "beforeEmit") ?? payload);
  };

  readonly update = async (changes: DeviceChanges): Promise<void> => {
    checkChanges(changes);
    const applying = (this.#updating ?? Promise.resolve()).then(() => this.#apply(changes));
    this.#updating = applying.catch(() => {});
    const { seen } = await applying;
    // Until it has joined, nobody can see the old declaration, and the `connect` hook must not wait for the join.
    if (this.#started) await seen;
  };

  readonly stop = async (): Promise<void> => {
    void this.#shutDown(undefined);
    await this.closed;
  };

  async #apply({ labels, functions, events }: DeviceChanges): Promise<{ seen: Promise<void> }> {
    if (this.#state === "stopped") throw new FleetError("cancelled", `The device ${quote(this.id)} has stopped.`);
    const old = this.#declared ?? this.#definition;
    const changed = {
      ...old,
      labels: labels ?? old.labels,
      functions: functions ?? old.functions,
      events: events ?? old.events,
    };
    const profile = await profileOf(changed);
    if (this.#started) this.#presence.status.sample();
    const seen = this.#presence.declarations.change(profile);
    this.#declared = changed;
    return { seen };
  }

  #obey(signal: AbortSignal): void {
    const stop = (): void => void this.#shutDown(undefined);
    if (signal.aborted) return stop();
    const tasks = abortTasksOf(signal).add(stop);
    void this.closed.then(() => tasks.delete(stop));
  }

  /** Resolves to whether it got to the end before something stopped the device. */
  async #start(): Promise<boolean> {
    const starting = (): boolean => this.#state === "starting";
    if (starting()) await (this.#connecting = Promise.resolve().then(() => this.#definition.connect?.(this)));
    if (starting()) await this.#presence.join();
    const { on, periodic } = this.#definition;
    if (starting() && (on ?? periodic ?? "onMessage" in this.#definition)) {
      this.#background = new Background(this.#definition, this, this.#clock, this.#reporter.error);
      await this.#background.start();
    }
    if (starting()) this.#state = "running";
    return (this.#started = this.#state === "running");
  }

  async #shutDown(reason: FleetError | undefined): Promise<void> {
    if (this.#state === "stopping" || this.#state === "stopped") return;
    this.#state = "stopping";
    this.#background?.stop();
    await this.#presence.endCalls();
    await within(this.#clock, DISCONNECT_WAIT_MS, this.#disconnect());
    this.#state = "stopped";
    this.#presence.declarations.confirm(Infinity);
    await Promise.allSettled([this.#presence.leave(), this.#fleet?.close(), tracing.tracer?.flush()]);
    // Before that, the rejection of `startDevice` says it all.
    if (this.#started) this.#reporter.stopped(reason);
    this.#onClosed(reason);
  }

  async #disconnect(): Promise<void> {
    const [connected] = await Promise.allSettled([this.#connecting]);
    if (!this.#connecting || connected.status === "rejected") return;
    try {
      await this.#definition.disconnect?.(this);
    } catch (error) {
      this.#reporter.error(error, "disconnect");
    }
  }
}
