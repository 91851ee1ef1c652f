// A device whose topics are listed, by a discovery message or by the user's map.
import { systemClock } from "../../../core/clock.ts";
import { messageOf } from "../../../core/errors.ts";
import type { JsonObject, JsonValue } from "../../../core/json.ts";
import type { CallContext, RpcDefinition } from "../../../edge-agent/definition.ts";
import { type BridgedDevice, type Description, isStopFunction } from "../kit/bridged-device.ts";
import { type CommandResult, Commands, type Wanted } from "../kit/commands.ts";
import { ACTS, SET_DESCRIPTION, setSchema } from "../kit/vocabulary.ts";
import type { Broker, Publication } from "./broker.ts";
import type { Message } from "./message.ts";
import { matches } from "./topics.ts";

/** Takes a value from the messages of a topic. It gives nothing for a message that is about something else. */
export interface Source<Value> {
  readonly topic: string;
  read(message: Message): Value | undefined;
}

/** One field of the status. Several may have the same key. */
export type Field = Source<JsonValue> & { readonly key: string };

export interface MappedFunction extends Pick<RpcDefinition, "description" | "labels"> {
  readonly params: JsonObject;
  /** `wanted` is by the keys of fields. Throws `NotRun` for params that cannot be sent. */
  plan(params: JsonObject): { publications: Publication[]; wanted: Map<string, Wanted> };
}

export interface Mapping extends Pick<Description, "identity" | "labels"> {
  /** With none, it is online for as long as the broker is. */
  readonly availability: readonly Source<boolean>[];
  readonly availabilityMode?: "latest" | "all" | "any" | undefined;
  /** It is offline once its fields have been silent for this long. */
  readonly expiresAfterMs?: number | undefined;
  /** Part of the status that never changes, such as a unit. */
  readonly facts?: JsonObject;
  readonly fields: readonly Field[];
  readonly events?: Readonly<Record<string, Source<JsonObject> & { description?: string | undefined }>>;
  readonly functions: Readonly<Record<string, MappedFunction>>;
  /** A field that is true when a command has gone wrong, with the reason to give. */
  readonly failure?: { key: string; why: string };
  /** Asks for its state, each time that it comes online. */
  readonly query?: Publication;
}

/** A param of `set`. */
export interface Setting {
  readonly key: string;
  readonly schema: JsonObject;
  readonly tolerance?: number | undefined;
  /** The step to which the device takes a number. */
  readonly stepFor?: ((value: number) => number) | undefined;
  write(value: JsonValue): Publication;
}

export const wantedOf = (settings: readonly Omit<Setting, "write">[], params: JsonObject): Map<string, Wanted> =>
  new Map(
    settings
      .filter(({ key }) => Object.hasOwn(params, key))
      .map(({ key, tolerance, stepFor }) => [
        key,
        { value: params[key]!, tolerance, step: stepFor?.(params[key] as number) },
      ]),
  );

/** A `set` that sends one message for each param, in the order of `settings`. */
export function setFunction(settings: readonly Setting[], check?: (params: JsonObject) => void): MappedFunction {
  return {
    description: SET_DESCRIPTION,
    params: setSchema(settings.map(({ key, schema }) => [key, schema])),
    plan(params) {
      check?.(params);
      const given = settings.filter(({ key }) => Object.hasOwn(params, key));
      return { publications: given.map((each) => each.write(params[each.key]!)), wanted: wantedOf(given, params) };
    },
  };
}

class Unconfirmed extends Error {
  readonly code = "unconfirmed";
}

export class MappedDevice {
  private readonly commands: Commands;
  private cleanups: (() => void)[] = [];
  /** By topic, and in the order in which they were heard. */
  private readonly available = new Map<string, boolean>();
  /** The filters that have had a live message, which their retained one must not undo. */
  private readonly live = new Set<string>();
  private cancelExpiry: (() => void) | undefined;

  constructor(
    private readonly device: BridgedDevice,
    private readonly broker: Broker,
    private mapping: Mapping,
  ) {
    this.commands = new Commands(device);
    this.remap(mapping);
  }

  remap(mapping: Mapping): void {
    const { device, broker, cleanups } = this;
    const { identity, labels, availability, fields, events = {}, functions, facts } = (this.mapping = mapping);
    const filters = new Set([...availability, ...fields, ...Object.values(events)].map(({ topic }) => topic));
    this.cleanups = [
      ...Array.from(filters, (filter) => broker.listen(filter, (message) => this.hear(filter, message))),
      broker.readiness.listen(() => this.onReadiness()),
    ];
    for (const cleanup of cleanups) cleanup();
    for (const topic of this.available.keys()) if (!filters.has(topic)) this.available.delete(topic);
    const kept = Object.entries(device.status).filter(([key]) => fields.some((field) => field.key === key));
    device.status = { ...Object.fromEntries(kept), ...facts };
    const declared = Object.entries(functions).map(([name, each]): [string, RpcDefinition] => {
      const handler = (params: unknown, context: CallContext): unknown =>
        this.call(name, each, params as JsonObject, context);
      return [name, { description: each.description, labels: each.labels ?? ACTS, params: each.params, handler }];
    });
    const described = Object.entries(events).map(([name, { description }]) => [name, { description }] as const);
    device.describe({
      identity,
      labels,
      functions: Object.fromEntries(declared),
      events: Object.fromEntries(described),
    });
    if (broker.isReady) this.updateOnline();
  }

  remove(): void {
    for (const cleanup of this.cleanups) cleanup();
    this.cancelExpiry?.();
    this.device.remove();
  }

  private async call(
    name: string,
    called: MappedFunction,
    params: JsonObject,
    context: CallContext,
  ): Promise<CommandResult> {
    const { publications, wanted } = called.plan(params);
    // On a topic that is also written, the broker's echo of the command would pass for the device's report.
    const isReported = (key: string): boolean => {
      const fields = this.mapping.fields.filter((field) => field.key === key);
      return (
        fields.length > 0 && !fields.some((field) => publications.some(({ topic }) => matches(field.topic, topic)))
      );
    };
    const unreported = wanted.size === 0 ? [name] : [...wanted.keys()].filter((key) => !isReported(key));
    for (const key of unreported) wanted.delete(key);
    const send = (): Promise<void> | void => {
      this.broker.publish(...publications);
      if (wanted.size === 0) return this.broker.received();
    };
    const result = await this.commands.run({ wanted, unreported, send }, context);
    // An emergency stop counts every success as a device that has stopped.
    if (!result.confirmed && isStopFunction(name, called)) throw new Unconfirmed(result.note);
    return result;
  }

  private onReadiness(): void {
    if (!this.broker.isReady) {
      this.available.clear();
      this.live.clear();
    }
    this.updateOnline();
  }

  private hear(filter: string, message: Message): void {
    if (message.retained && this.live.has(filter)) return;
    if (!message.retained) this.live.add(filter);
    const { device, mapping } = this;
    const read = <Value>(source: Source<Value>): Value | undefined =>
      source.topic === filter ? source.read(message) : undefined;
    try {
      for (const available of mapping.availability.map(read)) {
        if (available === undefined) continue;
        this.available.delete(filter);
        this.available.set(filter, available);
      }
      const values = mapping.fields.map((field) => [field.key, read(field)]).filter(([, value]) => value !== undefined);
      if (values.length > 0) this.take(Object.fromEntries(values) as JsonObject, message.retained);
    } catch (error) {
      device.status = { ...mapping.facts, status_error: messageOf(error) };
      throw error;
    } finally {
      if (this.broker.isReady) this.updateOnline();
    }
    for (const [name, event] of message.retained ? [] : Object.entries(mapping.events ?? {})) {
      const payload = read(event);
      if (payload) device.emit(name, payload);
    }
  }

  private take(values: JsonObject, isRetained: boolean): void {
    const { device, mapping } = this;
    device.status = { ...device.status, ...values };
    delete device.status.status_error;
    if (mapping.expiresAfterMs) {
      this.cancelExpiry?.();
      this.cancelExpiry = systemClock.after(mapping.expiresAfterMs, () => {
        this.cancelExpiry = undefined;
        this.updateOnline();
      });
    }
    if (isRetained) return;
    if (mapping.failure && values[mapping.failure.key] === true) this.commands.failAll(mapping.failure.why);
    this.commands.hear(values, device.status);
  }

  private isAvailable(): boolean {
    const { availability, availabilityMode = "latest", expiresAfterMs } = this.mapping;
    if (expiresAfterMs && !this.cancelExpiry) return false;
    if (availability.length === 0) return true;
    if (availabilityMode === "latest") return [...this.available.values()].at(-1) ?? false;
    const says = ({ topic }: Source<boolean>): boolean => this.available.get(topic) === true;
    return availabilityMode === "all" ? availability.every(says) : availability.some(says);
  }

  private updateOnline(): void {
    const [wasOnline, online] = [this.device.online, this.broker.isReady && this.isAvailable()];
    this.device.setOnline(online);
    if (online && !wasOnline && this.mapping.query) this.broker.publish(this.mapping.query);
  }
}
