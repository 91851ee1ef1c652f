import { randomUUID } from "node:crypto";
import { RawJson } from "../../../client/index.ts";
import { checkName } from "../../../core/declaration.ts";
import { FleetError } from "../../../core/errors.ts";
import { type JsonObject, stringifyJson } from "../../../core/json.ts";
import { memberOf } from "../../../core/json-members.ts";
import { checkTextLimit, DEFAULT_LIMITS } from "../../../core/limits.ts";
import { callOf, timeLeftMs } from "../../../edge-agent/calls/relayed.ts";
import type { CallContext } from "../../../edge-agent/definition.ts";
import type { BridgedDevice, Description } from "../kit/bridged-device.ts";
import { type TheirBus, timestamp } from "./bus.ts";
import { Requests } from "./requests.ts";
import type { Body } from "./python-json.ts";
import { type Registration, translate } from "./registration.ts";

const MOST_EVENT_NAMES = 256;

/** One of their devices, on our fleet. */
export class Guest {
  readonly id: string;
  readonly registry = { device_registration_id: randomUUID(), registered_at: timestamp() };
  silentSeconds = 0;
  private readonly requests: Requests;
  private description: Description;

  constructor(
    public registration: Registration,
    private readonly bus: TheirBus,
    readonly device: BridgedDevice,
  ) {
    this.id = registration.device_id;
    this.requests = new Requests(bus, this.id);
    device.status = registration.status;
    device.describe((this.description = this.described()));
    device.setOnline(true);
  }

  get status(): JsonObject {
    return this.device.status;
  }

  /** It has registered again, as it does after every break. Its status is then as old as its start. */
  renew(registration: Registration): void {
    const changed = stringifyJson(registration.capabilities) !== stringifyJson(this.registration.capabilities);
    this.registration = registration;
    this.device.status = { ...registration.status, ...this.status };
    this.silentSeconds = 0;
    if (changed) this.device.describe((this.description = this.described()));
  }

  beat(extras: JsonObject): void {
    this.silentSeconds = 0;
    const merged = { ...this.status, ...extras };
    checkTextLimit(DEFAULT_LIMITS, "declarationBytes", stringifyJson(merged));
    this.device.status = merged;
  }

  /** `topic` is what follows `event.` in the subject. */
  hear(topic: string, body: Body): void {
    if (topic.startsWith("async_reply.")) return this.requests.hearReply(topic.slice("async_reply.".length), body);
    checkName("event", topic);
    const { events = {} } = this.description;
    // Their devices may emit what they have not declared.
    if (!Object.hasOwn(events, topic)) {
      if (Object.keys(events).length >= MOST_EVENT_NAMES)
        throw new FleetError("limit_exceeded", "it has too many kinds of event");
      this.device.describe((this.description = { ...this.description, events: { ...events, [topic]: {} } }));
    }
    this.device.emit(topic, new RawJson(memberOf(body.text, "params") ?? "{}"));
  }

  private described(): Description {
    const { labels, functions, events } = translate(this.registration, (reason) => this.bus.note(this.id, reason));
    const handler = (_params: unknown, context: CallContext): unknown =>
      this.requests.call(callOf(context), timeLeftMs(context));
    return {
      identity: this.registration.identity,
      labels,
      events: Object.fromEntries(
        events.map(([name, { schema, ...described }]) => [name, { ...described, payload: schema }]),
      ),
      functions: Object.fromEntries(
        functions.map(([name, { schema, ...described }]) => [name, { ...described, params: schema, handler }]),
      ),
    };
  }
}
