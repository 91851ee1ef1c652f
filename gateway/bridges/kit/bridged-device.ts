import { effectOf, type LabelValue } from "../../../core/device.ts";
import { FleetError, quote } from "../../../core/errors.ts";
import { type JsonObject, stringifyJson } from "../../../core/json.ts";
import { Agent } from "../../../edge-agent/agent.ts";
import { NoAnswer, NotRun } from "../../../edge-agent/calls/relayed.ts";
import type {
  CallContext,
  Device,
  DeviceChanges,
  DeviceDefinition,
  EventDefinitions,
  RpcDefinition,
} from "../../../edge-agent/definition.ts";
import type { ConnectionStatus, Platform } from "../../../edge-agent/options.ts";

const MOST_WAITING_EVENTS = 1000;
/** A device with a longer description would hold up the others on a shared stream. */
const LONGEST_SHARING_DESCRIPTION = 64 * 1024;

/** What a device of another system is and offers. */
export interface Description {
  identity?: JsonObject;
  labels: Readonly<Record<string, LabelValue | undefined>>;
  functions?: Readonly<Record<string, RpcDefinition>>;
  events?: EventDefinitions;
}

export interface DeviceHost {
  readonly platform: Platform;
  /** For a device that can share its stream with others. */
  readonly sharingPlatform: Platform;
  readonly labels: Readonly<Record<string, LabelValue>>;
  readonly ending: AbortSignal;
  note(about: string, reason: unknown): void;
  skip(what: string, reason: unknown): void;
  onConnection(id: string, error: FleetError | undefined, isBack: boolean): void;
  onGone(device: BridgedDevice): void;
  /** Another stream has taken the id of a device that was online. */
  onReplaced(): void;
}

export const isStopFunction = (name: string, { labels = {} }: Pick<RpcDefinition, "labels">): boolean =>
  effectOf({ name, labels: new Map(Object.entries(labels)) }) === "stops";

/** `removed` is forgotten by the fleet. `left` stays there as it was, offline. */
type Goal = "unset" | "online" | "offline" | "removed" | "left";

/**
 * A device of another system. Its owner says at any time what it is and whether it can be reached, and this brings the
 * fleet into line with that. While it is online, it is an edge agent.
 */
export class BridgedDevice {
  status: JsonObject = {};
  /** Hears that the fleet has refused it or sent it away. It stays away until its description changes. */
  onRefused: ((error: unknown) => void) | undefined;
  private description: Description = { labels: {} };
  /** Descriptions are compared as JSON, which leaves their handlers out. */
  private descriptionJson = "";
  private goal: Goal = "unset";
  private recordedJson: string | undefined;
  private running: { agent: Device; identityJson: string; platform: Platform; stop: AbortController } | undefined;
  /** Of the agent that is starting or running. */
  private stop: AbortController | undefined;
  private refusal: { error: unknown } | undefined;
  private reconciling: Promise<void> | undefined;
  private waitingEvents: [name: string, payload: unknown][] = [];

  constructor(
    readonly id: string,
    private readonly host: DeviceHost,
  ) {}

  get online(): boolean {
    return this.goal === "online";
  }

  get isReleased(): boolean {
    return this.goal === "removed" || this.goal === "left";
  }

  get isOnFleet(): boolean {
    return this.recordedJson !== undefined && !this.refusal && !this.isReleased;
  }

  get labels(): Record<string, LabelValue> {
    const given = Object.entries(this.description.labels).filter(([, value]) => value !== undefined);
    return { ...(Object.fromEntries(given) as Record<string, LabelValue>), ...this.host.labels };
  }

  /** A stop must not wait behind the frames of other devices, so a device with a stop function has its own stream. */
  private get platform(): Platform {
    const canStop = Object.entries(this.description.functions ?? {}).some(([name, each]) => isStopFunction(name, each));
    const isLarge = this.descriptionJson.length > LONGEST_SHARING_DESCRIPTION;
    return canStop || isLarge ? this.host.platform : this.host.sharingPlatform;
  }

  describe(description: Description): void {
    const json = stringifyJson(description);
    this.description = description;
    if (json === this.descriptionJson) return;
    this.descriptionJson = json;
    this.refusal = undefined;
    this.reconcile();
  }

  setOnline(online: boolean): void {
    if (!this.isReleased && !this.host.ending.aborted) this.aim(online ? "online" : "offline");
  }

  /** The event must be in its description. One of a device that is offline is dropped. */
  emit(name: string, payload: unknown): void {
    if (!this.online || this.refusal) throw new Error(`Its event ${quote(name)} is dropped, since it is offline.`);
    if (this.running && !this.reconciling) return this.running.agent.emit(name, payload as object);
    if (this.waitingEvents.length >= MOST_WAITING_EVENTS)
      throw new Error("Too many events wait for the control plane.");
    this.waitingEvents.push([name, payload]);
  }

  /** Resolves once the fleet is up to date. Rejects if it has refused the device. */
  async settled(): Promise<void> {
    while (this.reconciling) await this.reconciling;
    if (this.refusal) throw this.refusal.error;
  }

  /** The other system no longer has it, so the fleet forgets it. */
  remove(): void {
    this.aim("removed");
  }

  async leave(): Promise<void> {
    this.aim("left");
    await this.settled().catch(() => {});
  }

  /** Gives a released device to a new owner, so that the two never hold the id at once. */
  reclaim(): this {
    [this.status, this.refusal, this.onRefused] = [{}, undefined, undefined];
    this.aim("unset");
    return this;
  }

  private aim(goal: Goal): void {
    if (goal === this.goal) return;
    this.goal = goal;
    this.waitingEvents = [];
    // At once, so that it takes no more calls.
    this.stop?.abort();
    this.reconcile();
  }

  private reconcile(): void {
    this.reconciling ??= Promise.resolve().then(async () => {
      for (let step; (step = this.nextStep());) {
        await step().catch((error: unknown) => this.stop?.signal.aborted || this.refuse(error));
      }
      this.reconciling = undefined;
      for (const [name, payload] of this.waitingEvents.splice(0)) {
        try {
          this.emit(name, payload);
        } catch (error) {
          this.host.note(this.id, error);
        }
      }
      if (this.isReleased) this.host.onGone(this);
    });
  }

  private nextStep(): (() => Promise<void>) | undefined {
    const { goal, running } = this;
    const isOutdated =
      running?.identityJson !== stringifyJson(this.description.identity) || running.platform !== this.platform;
    if (running && (running.stop.signal.aborted || isOutdated)) return () => this.detach(running.agent);
    if (this.refusal || goal === "unset" || goal === "left") return undefined;
    const isRecorded = this.recordedJson === this.descriptionJson;
    if (running) return isRecorded ? undefined : () => this.update(running.agent);
    if (goal === "online") return () => this.attach();
    if (goal === "offline") return isRecorded ? undefined : () => this.record(false);
    return this.recordedJson === undefined ? undefined : () => this.record(true);
  }

  private async attach(): Promise<void> {
    const [json, identityJson] = [this.descriptionJson, stringifyJson(this.description.identity)];
    const { platform } = this;
    const agent = await this.startAgent({}, platform);
    const running = (this.running = { agent, identityJson, platform, stop: this.stop! });
    this.recordedJson = json;
    void agent.closed.then((reason) => {
      if (!reason || running.stop.signal.aborted) return;
      this.refuse(reason);
      if (reason.code === "conflict" && !this.onRefused) this.host.onReplaced();
      this.reconcile();
    });
  }

  private async update(agent: Device): Promise<void> {
    const json = this.descriptionJson;
    await agent.update(this.declared());
    // An agent that is stopped ends the wait without the fleet's word.
    if (!this.stop!.signal.aborted) this.recordedJson = json;
  }

  private async detach(agent: Device): Promise<void> {
    await agent.stop();
    this.running = undefined;
  }

  /** Tells the fleet of a device that is offline, so that calls name it, or has the fleet forget it. */
  private async record(forget: boolean): Promise<void> {
    const json = this.descriptionJson;
    const agent = await this.startAgent({ ephemeral: forget }, { ...this.platform, offline: true });
    await agent.stop();
    this.recordedJson = forget ? undefined : json;
  }

  private startAgent(more: Pick<DeviceDefinition, "ephemeral">, platform: Platform): Promise<Device> {
    const { id, host } = this;
    const { signal } = (this.stop = new AbortController());
    // The hello may arrive although the start is given up.
    this.recordedJson = "";
    const definition = { id, identity: this.description.identity, status: () => this.status, ...this.declared() };
    const onError = (error: unknown): void => host.note(id, error);
    const onConnection = (status: ConnectionStatus): void =>
      host.onConnection(id, status.state === "offline" ? status.error : undefined, status.state === "online");
    return Agent.start({ ...definition, ...more }, { signal, onError, onConnection }, platform).finally(() =>
      host.onConnection(id, undefined, false),
    );
  }

  private declared(): DeviceChanges {
    const { functions = {}, events = {} } = this.description;
    const forwarded = Object.entries(functions).map(([name, declared]): [string, RpcDefinition] => [
      name,
      { ...declared, handler: (params, context) => this.handle(name, params, context) },
    ]);
    return { labels: this.labels, functions: Object.fromEntries(forwarded), events };
  }

  /** Runs the latest handler, which may differ from the one that was declared, as when a topic has changed. */
  private handle(name: string, params: unknown, context: CallContext): unknown {
    const { functions = {} } = this.description;
    if (!this.online) throw new NotRun("device_offline", "The bridge cannot reach the device. The call was not sent.");
    if (!Object.hasOwn(functions, name)) throw new NotRun("not_found", `The device has no function ${quote(name)}.`);
    return functions[name]!.handler(params, context);
  }

  /** The error with which to end a call that was sent, and whose signal has aborted. */
  interruption({ signal }: CallContext, whatWasDone: string): Error {
    if (this.stop?.signal.aborted || !this.online) return new NoAnswer();
    return new FleetError("cancelled", `${(signal.reason as Error).message} ${whatWasDone}`);
  }

  private refuse(error: unknown): void {
    this.refusal = { error };
    this.stop?.abort();
    this.host.skip(this.id, error);
    this.onRefused?.(error);
  }
}
