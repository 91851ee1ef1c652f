import { randomUUID } from "node:crypto";
import { RawJson } from "../../../client/index.ts";
import { checkName } from "../../../core/declaration.ts";
import { FleetError } from "../../../core/errors.ts";
import { type JsonObject, stringifyJson } from "../../../core/json.ts";
import { memberOf } from "../../../core/json-members.ts";
import { checkTextLimit, DEFAULT_LIMITS } from "../../../core/limits.ts";
import { Agent } from "../../../edge-agent/agent.ts";
import { callOf, timeLeftMs } from "../../../edge-agent/calls/relayed.ts";
import type { CallContext, Device, DeviceChanges, EventDefinition } from "../../../edge-agent/definition.ts";
import type { Platform } from "../../../edge-agent/options.ts";
import { type TheirBus, timestamp } from "./bus.ts";
import { Commands } from "./commands.ts";
import type { Body } from "./python-json.ts";
import { type Registration, translate } from "./registration.ts";

const MOST_EVENT_NAMES = 256;
const MOST_WAITING_EVENTS = 1000;

/** One of their devices, as an edge agent on our fleet. */
export class Guest {
  readonly id: string;
  readonly registry = { device_registration_id: randomUUID(), registered_at: timestamp() };
  /** Rejects if our fleet refuses it. */
  readonly device: Promise<Device>;
  status: JsonObject;
  silentSeconds = 0;
  private readonly commands: Commands;
  private readonly leaving = new AbortController();
  private events: Record<string, EventDefinition> = {};
  /** Keeps its events and changes in order. */
  private turn: Promise<unknown>;
  private waitingEvents = 0;

  constructor(
    public registration: Registration,
    private readonly bus: TheirBus,
    platform: Platform,
  ) {
    ({ device_id: this.id, status: this.status } = registration);
    this.commands = new Commands(bus, this.id);
    const definition = { id: this.id, identity: registration.identity, status: () => this.status, ...this.declared() };
    const options = { signal: this.leaving.signal, onError: (error: unknown) => this.note(error) };
    this.device = Agent.start(definition, options, platform);
    this.turn = this.device.catch(() => {});
  }

  /** It has registered again, as it does after every break. Its status is then as old as its start. */
  renew(registration: Registration): Promise<void> {
    const changed = stringifyJson(registration.capabilities) !== stringifyJson(this.registration.capabilities);
    this.registration = registration;
    this.status = { ...registration.status, ...this.status };
    this.silentSeconds = 0;
    return changed ? this.inTurn((device) => device.update(this.declared())) : Promise.resolve();
  }

  beat(extras: JsonObject): void {
    this.silentSeconds = 0;
    const merged = { ...this.status, ...extras };
    checkTextLimit(DEFAULT_LIMITS, "declarationBytes", stringifyJson(merged));
    this.status = merged;
  }

  /** `topic` is what follows `event.` in the subject. */
  async hear(topic: string, body: Body): Promise<void> {
    if (topic.startsWith("async_reply.")) return this.commands.hearReply(topic.slice("async_reply.".length), body);
    checkName("event", topic);
    if (this.waitingEvents >= MOST_WAITING_EVENTS) throw new Error("too many events wait for the control plane");
    const payload = new RawJson(memberOf(body.text, "params") ?? "{}");
    this.waitingEvents++;
    await this.inTurn(async (device) => {
      if (!Object.hasOwn(this.events, topic)) await this.declareEvent(device, topic);
      device.emit(topic, payload);
    }).finally(() => this.waitingEvents--);
  }

  async leave(): Promise<void> {
    this.leaving.abort();
    await this.device.then(
      ({ closed }) => closed,
      () => {},
    );
  }

  /** Their devices may emit what they have not declared. */
  private async declareEvent(device: Device, name: string): Promise<void> {
    if (Object.keys(this.events).length >= MOST_EVENT_NAMES)
      throw new FleetError("limit_exceeded", "it has too many kinds of event");
    const events = { ...this.events, [name]: {} };
    await device.update({ events });
    this.events = events;
  }

  private inTurn(work: (device: Device) => Promise<void>): Promise<void> {
    const done = this.turn.then(async () => work(await this.device));
    this.turn = done.catch(() => {});
    return done;
  }

  private declared(): DeviceChanges {
    const { labels, functions, events } = translate(this.registration, (reason) => this.note(reason));
    const handler = (_params: unknown, context: CallContext): unknown =>
      this.commands.call(callOf(context), timeLeftMs(context));
    this.events = Object.fromEntries(
      events.map(([name, { schema, ...described }]) => [name, { ...described, payload: schema }]),
    );
    return {
      labels,
      events: this.events,
      functions: Object.fromEntries(
        functions.map(([name, { schema, ...described }]) => [name, { ...described, params: schema, handler }]),
      ),
    };
  }

  private note(reason: unknown): void {
    this.bus.note(this.id, reason);
  }
}
