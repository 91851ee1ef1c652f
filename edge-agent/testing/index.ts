import type { Fleet, FleetEvent, InvokeResult, JsonInput } from "../../client/index.ts";
import { payloadReader, writePayload } from "../../client/arguments/payloads.ts";
import { invokeResult } from "../../client/calls/reports.ts";
import { FleetError, quote } from "../../core/errors.ts";
import type { JsonObject, JsonValue } from "../../core/json.ts";
import { Agent } from "../agent.ts";
import { checkDefinition } from "../check-definition.ts";
import type { Caller, Device, DeviceDefinition, EventDefinitions } from "../definition.ts";
import type { Platform } from "../options.ts";
import { BenchLink, type EmittedEvent } from "./bench-link.ts";

export type { EmittedEvent };

export interface TestCallOptions {
  caller?: Partial<Caller>;
  where?: string;
  bindings?: JsonInput;
  /** Cancels the call. */
  signal?: AbortSignal;
  onChunk?: (chunk: JsonValue) => void;
}

/** A real edge agent, with no server. Nothing in it happens unasked. */
export interface TestDevice<Events extends EventDefinitions = EventDefinitions> {
  readonly device: Device<Events>;
  /** All that it has emitted, oldest first. */
  readonly events: EmittedEvent[];
  /** As it was last reported, which is also after each call. */
  readonly status: JsonObject;
  /** Gives what `fleet.invoke` would. */
  invoke(name: string, params?: JsonInput, options?: TestCallOptions): Promise<InvokeResult>;
  /** Runs one of its periodic tasks, once. */
  runPeriodic(name: string): Promise<void>;
  /** Gives an event to the listener that `on` has under this selector. */
  hear(selector: string, event: Partial<FleetEvent>): Promise<void>;
  stop(): Promise<void>;
}

let started = 0;

function named<Member>(members: Readonly<Record<string, Member>> = {}, name: string, key: string): Member {
  if (Object.hasOwn(members, name)) return members[name]!;
  throw new FleetError("not_found", `The device has no ${quote(name)} in "${key}".`);
}

function platformOn(link: BenchLink, fleet: Partial<Fleet> | undefined): Platform {
  const url = `test:${++started}`;
  return {
    endpoint: () => ({ urls: [url], token: "" }),
    openLink: (_url, _token, listener) => Object.assign(link, { listener }),
    openFleet() {
      if (fleet) return Object.assign(Object.create(fleet) as Fleet, { close: () => Promise.resolve() });
      throw new FleetError(
        "connection_error",
        'The device uses device.fleet. Pass a stand-in as "fleet" to testDevice.',
      );
    },
  };
}

/** Starts a definition for a unit test. `fleet` stands in for `device.fleet`. */
export async function testDevice<Events extends EventDefinitions = Record<never, never>>(
  definition: DeviceDefinition<Events>,
  { fleet }: { fleet?: Partial<Fleet> } = {},
): Promise<TestDevice<Events>> {
  checkDefinition(definition);
  const link = new BenchLink();
  const read = payloadReader(false);
  const quiet = { ...definition, periodic: undefined, on: undefined, onMessage: undefined };
  const device: Device<Events> = await Agent.start(quiet, {}, platformOn(link, fleet));
  return {
    device,
    events: link.events,
    get status() {
      return read(link.statusJson) as JsonObject;
    },
    async invoke(name, params, { caller, where, bindings, signal, onChunk } = {}) {
      const call = {
        function: name,
        paramsJson: writePayload(params, "params"),
        caller: { name: "test", role: "admin", tenant: "default", ...caller },
        where,
        bindingsJson: writePayload(bindings, "bindings"),
      };
      const stopped = device.closed.then(() => Promise.reject(new FleetError("cancelled", "The device has stopped.")));
      const answer = await Promise.race([link.call(call, (json) => onChunk?.(read(json)), signal), stopped]);
      return invokeResult({ ...answer, deviceId: device.id, function: name }, read);
    },
    async runPeriodic(name) {
      await named(definition.periodic, name, "periodic").run(device);
    },
    async hear(selector, event) {
      const usual = { device_id: "test", event: "test", payload: {}, ts: Date.now() / 1000, cursor: "" };
      await named(definition.on, selector, "on")({ ...usual, ...event }, device);
    },
    stop: () => device.stop(),
  };
}
