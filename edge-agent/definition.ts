import type { Fleet, FleetEvent, Message } from "../client/index.ts";
import type { LabelValue } from "../core/device.ts";
import type { FleetError } from "../core/errors.ts";
import type { Accepted, Parsed, Schema } from "./schema/types.ts";

type LabelRecord = Readonly<Record<string, LabelValue>>;

/** Who made a call, as the control plane verified from the token. */
export interface Caller {
  readonly name: string;
  readonly role: string;
  readonly tenant: string;
}

/** What a handler gets beside its params. */
export interface CallContext {
  readonly caller: Caller;
  /** Aborts when the call is cancelled, at an emergency stop, or when the device stops. Running past the deadline does not abort it. */
  readonly signal: AbortSignal;
  readonly device: Device;
  /** The operation that the call belongs to. A plain `invoke` has none. */
  readonly correlationId: string | undefined;
}

/** A function that a device offers. */
export interface RpcDefinition<Params = unknown> {
  description?: string;
  labels?: LabelRecord;
  /** A zod schema or a JSON Schema. Left out, any object is accepted. */
  params?: Schema;
  /** Tells discovery that it streams. Needed only for a handler that returns an async iterable without being a generator. */
  streams?: boolean;
  /** The time-out of the calls that give none, in place of 30 s. The handler is not aborted when it runs out. */
  timeoutMs?: number;
  /**
   * What it returns is the result. What it throws is the error, with its `code` if that is a string. An async generator
   * sends what it yields as chunks, and if it returns nothing, its last chunk is the result.
   */
  handler(params: Params, context: CallContext): unknown;
}

/** An event that a device can emit. */
export interface EventDefinition<Payload extends Schema | undefined = Schema | undefined> {
  description?: string;
  labels?: LabelRecord;
  /** A zod schema or a JSON Schema. Left out, any object is accepted. */
  payload?: Payload;
}

export type EventDefinitions = Readonly<Record<string, EventDefinition>>;

type PayloadOf<Event> = Event extends EventDefinition<infer Payload> ? Accepted<Payload> : never;

/** A payload may be left out if it needs no field. */
type Argument<Payload> = [Record<never, never>] extends [Payload] ? [payload?: Payload] : [payload: Payload];

export interface DeviceChanges {
  labels?: LabelRecord;
  functions?: Readonly<Record<string, RpcDefinition>>;
  events?: EventDefinitions;
}

/** A running device. */
export interface Device<Events extends EventDefinitions = EventDefinitions> {
  readonly id: string;
  /** A client with the device's own address and token, opened on first use and closed with the device. */
  readonly fleet: Fleet;
  /** Resolves once the device has stopped: to nothing after `stop`, else to why it was sent away. Never rejects. */
  readonly closed: Promise<FleetError | undefined>;
  /** Sends an event, or buffers it while offline. Throws if it is undeclared, invalid or too large. */
  emit<Name extends keyof Events & string>(name: Name, ...payload: Argument<PayloadOf<Events[Name]>>): void;
  /** Replaces each of these that is given, whole. Resolves once every client sees that, and the status. Running calls go on. */
  update(changes: DeviceChanges): Promise<void>;
  /** Aborts running handlers, cancels held calls, sends what is buffered and leaves the fleet. */
  stop(): Promise<void>;
}

/** Work that repeats. A run never overlaps the one before it. */
export interface PeriodicTask<Events extends EventDefinitions = EventDefinitions> {
  everyMs: number;
  run(device: Device<Events>): unknown;
}

/** Written as a method, so that a definition with typed events counts as a definition of any device. */
type EventListener<Events extends EventDefinitions> = {
  listen(event: FleetEvent, device: Device<Events>): unknown;
}["listen"];

/** All that a device is and does. */
export interface DeviceDefinition<Events extends EventDefinitions = EventDefinitions> {
  /** Up to 255 letters, digits, `.`, `_` and `-`. A second device with the same id replaces the first. */
  id: string;
  /** Facts that do not change, such as `device_type`. */
  identity?: object;
  labels?: LabelRecord;
  /** Read every second, after each call and for each `where`, so it must be quick and not async. */
  status?: object | (() => object);
  functions?: Readonly<Record<string, RpcDefinition>>;
  events?: Events;
  periodic?: Readonly<Record<string, PeriodicTask<NoInfer<Events>>>>;
  /** Listeners by event selector. Each gets its events in order, one at a time. */
  on?: Readonly<Record<string, EventListener<NoInfer<Events>>>>;
  /**
   * Gets each message to the device's id, in order, one at a time. What it returns, text or data, is sent as the reply.
   * The message is read once it has returned. If it throws, the message stays unread, and comes again at the next start.
   */
  onMessage?(message: Message, device: Device<NoInfer<Events>>): unknown;
  /** Selectors that must each match something online before periodic work starts. */
  dependsOn?: readonly string[];
  /** Whether the fleet forgets the device when it leaves, rather than counting it as offline. */
  ephemeral?: boolean;
  /**
   * Once the device has heard nothing from the control plane for `afterMs`, it aborts its handlers, drops its held calls and
   * runs its own stop function, once. When it is back, it reports that with the event `failsafe_triggered`.
   */
  failsafe?: { afterMs: number };
  /** Runs once, before the device joins the fleet: open the hardware here. If it throws, `startDevice` rejects. */
  connect?(device: Device<NoInfer<Events>>): unknown;
  /** Runs once when the device stops, if `connect` did not fail. Losing the network does not run it. */
  disconnect?(device: Device<NoInfer<Events>>): unknown;
  /** Sees each event before it is checked. Return another payload to replace it, or `false` to drop the event. */
  beforeEmit?(name: string, payload: Record<string, unknown>, device: Device<NoInfer<Events>>): object | false | void;
}

/** Types a device without starting it. */
export function defineDevice<Events extends EventDefinitions = Record<never, never>>(
  definition: DeviceDefinition<Events>,
): DeviceDefinition<Events> {
  return definition;
}

/** Types a function, so that its handler's params follow from its schema. */
export function rpc<Params extends Schema | undefined = undefined>(
  definition: RpcDefinition<Parsed<Params>> & { params?: Params },
): RpcDefinition<Parsed<Params>> {
  return definition;
}

/** Types an event, so that `emit` takes what its schema does. */
export function event<Payload extends Schema | undefined = undefined>(
  definition: EventDefinition<Payload> = {},
): EventDefinition<Payload> {
  return definition;
}
