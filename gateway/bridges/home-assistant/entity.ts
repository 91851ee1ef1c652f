import { isDeepStrictEqual } from "node:util";
import { pause, systemClock } from "../../../core/clock.ts";
import { type JsonObject, stringifyJson } from "../../../core/json.ts";
import { NotRun } from "../../../edge-agent/calls/relayed.ts";
import type { CallContext, RpcDefinition } from "../../../edge-agent/definition.ts";
import type { BridgedDevice } from "../kit/bridged-device.ts";
import { type CommandResult, Commands, DeviceFailure, type OpenCommand, type Wanted } from "../kit/commands.ts";
import { cleanTexts } from "../kit/names.ts";
import { ACTS, categoryOf, NO_PARAMS, SET_DESCRIPTION, setSchema } from "../kit/vocabulary.ts";
import { type HassConnection, HassError } from "./connection.ts";
import { type Behaviour, behaviourOf, domainOf, type EntityState, type ServiceCall, type Setting } from "./domains.ts";
import type { Placement } from "./registries.ts";

/** The first two hold a token that opens a camera. The others are in its labels or its params. */
const HIDDEN =
  /^(access_token|entity_picture.*|friendly_name|icon|supported_.*|unit_of_measurement|.*_(modes|list)|options)$/;
const LARGEST_ATTRIBUTE = 16 * 1024;
/** Home Assistant gives these before it calls the integration. */
const REFUSALS = new Map([
  ["not_found", "not_found"],
  ["invalid_format", "invalid_params"],
  ["unauthorized", "permission_denied"],
]);
const SECOND_LOOK_MS = 500;

function statusOf({ attributes }: EntityState, { values }: Behaviour): JsonObject {
  const shown = Object.entries(attributes).filter(
    ([key, value]) => !HIDDEN.test(key) && stringifyJson(value).length <= LARGEST_ATTRIBUTE,
  );
  return { ...Object.fromEntries(shown), ...cleanTexts({ unit: attributes.unit_of_measurement }), ...values };
}

const isGroup = ({ attributes }: EntityState): boolean =>
  Array.isArray(attributes.entity_id ?? attributes.group_entities);

/** One entity of Home Assistant, as a device. */
export class Entity {
  private readonly commands: Commands;
  private behaviour!: Behaviour;

  constructor(
    readonly device: BridgedDevice,
    private readonly connection: () => HassConnection,
    private state: EntityState,
    private placement: Placement,
  ) {
    this.commands = new Commands(device);
    this.update(state, placement);
  }

  private get settings(): Setting[] {
    return (this.behaviour.settings ?? []).filter((each) => each !== false);
  }

  update(state: EntityState, placement = this.placement): void {
    const { device } = this;
    [this.state, this.placement, this.behaviour] = [state, placement, behaviourOf(state)];
    const isAvailable = state.state !== "unavailable";
    if (isAvailable) device.status = statusOf(state, this.behaviour);
    const domain = domainOf(state.entity_id);
    device.describe({
      identity: cleanTexts({ manufacturer: placement.manufacturer, model: placement.model }),
      labels: cleanTexts({
        name: state.attributes.friendly_name ?? state.entity_id,
        // A call to all the lights would otherwise switch the members of a group twice.
        category: isGroup(state) && domain !== "scene" ? "group" : categoryOf(domain, placement.entityCategory),
        location: placement.area,
        device: placement.device,
        device_class: state.attributes.device_class,
      }),
      functions: this.functions(),
      events: domain === "event" ? { action: { description: "It was triggered. The field action says how." } } : {},
    });
    device.setOnline(isAvailable);
  }

  /** Takes a change that Home Assistant has just announced. */
  hear(state: EntityState): void {
    const { device, commands } = this;
    const [before, earlier] = [device.status, this.state.state];
    this.update(state);
    if (!device.online) return;
    const { status } = device;
    const isChanged = (key: string): boolean => !isDeepStrictEqual(before[key], status[key]);
    if (this.behaviour.failure && earlier !== state.state) commands.failAll(this.behaviour.failure);
    for (const open of commands.open) if (open.heldIn(status).some(isChanged)) open.confirm(status);
    // The state of an event entity is the time of its last event. It comes again when the entity is restored.
    if (domainOf(state.entity_id) === "event" && earlier !== "unavailable" && status.state && isChanged("state"))
      device.emit("action", { action: status.event_type });
  }

  private functions(): Record<string, RpcDefinition> {
    const { settings } = this;
    const functions: Record<string, RpcDefinition> = {};
    if (settings.length > 0) {
      const params = setSchema(settings.map(({ key, schema }) => [key, schema]));
      const handler = (given: unknown, context: CallContext): unknown => this.set(given as JsonObject, context);
      functions.set = { description: SET_DESCRIPTION, labels: ACTS, params, handler };
    }
    for (const [name, { description, service }] of Object.entries(this.behaviour.actions ?? {})) {
      const command = {
        wanted: new Map(),
        unreported: [name],
        send: (open: OpenCommand) => this.call([{ service }], open),
      };
      functions[name] = {
        description,
        labels: ACTS,
        params: NO_PARAMS,
        handler: (_, context) => this.commands.run(command, context),
      };
    }
    return functions;
  }

  private set(params: JsonObject, context: CallContext): Promise<CommandResult> {
    this.behaviour.check?.(params);
    // A group is on if any member is, and an assumed state is Home Assistant's own guess.
    const isGuessed = isGroup(this.state) || this.state.attributes.assumed_state === true;
    const [calls, wanted, unreported] = [new Map<string, JsonObject>(), new Map<string, Wanted>(), [] as string[]];
    for (const each of this.settings.filter(({ key }) => Object.hasOwn(params, key))) {
      const value = params[each.key]!;
      const { service, data } = each.call(value);
      calls.set(service, { ...calls.get(service), ...data });
      if (isGuessed || each.isUnreported) unreported.push(each.key);
      else wanted.set(each.key, { value, tolerance: each.tolerance, step: each.stepFor?.(value as number) });
    }
    const send = async (open: OpenCommand): Promise<void> => {
      const reportedAt = open.heldIn(this.device.status).length > 0 ? await this.lastReported() : undefined;
      await this.call(
        Array.from(calls, ([service, data]) => ({ service, data })),
        open,
      );
      void this.confirmUnchanged(open, reportedAt);
    };
    return this.commands.run({ wanted, unreported, send }, context);
  }

  /** Makes no further call once the command has ended, as it does at an emergency stop. */
  private async call(calls: readonly ServiceCall[], open: OpenCommand): Promise<void> {
    const { entity_id } = this.state;
    for (const [at, { service, data }] of calls.entries()) {
      if (!this.commands.open.has(open)) return;
      const message = {
        type: "call_service",
        domain: domainOf(entity_id),
        service,
        service_data: data,
        target: { entity_id },
      };
      await this.connection()
        .request(message)
        .catch((error: unknown) => {
          if (!(error instanceof HassError) && !(at > 0 && error instanceof NotRun)) throw error;
          const [code, text] = [REFUSALS.get(error.code), `Home Assistant could not ${service}: ${error.message}`];
          throw at === 0 && code ? new NotRun(code, text) : new DeviceFailure(text);
        });
    }
  }

  /** A report that changes nothing has no event. It only moves the entity's `last_reported`. */
  private async confirmUnchanged(open: OpenCommand, reportedAt: unknown): Promise<void> {
    const why = "Home Assistant already had this value, and the device has not reported it again.";
    open.suggest(this.device.status, why);
    for (const waitMs of reportedAt === undefined ? [] : [0, SECOND_LOOK_MS]) {
      await pause(systemClock, waitMs);
      if (!this.commands.open.has(open)) return;
      if (((await this.lastReported()) ?? reportedAt) !== reportedAt) open.confirm(this.device.status);
    }
  }

  /** Nothing if it cannot be read. */
  private lastReported(): Promise<unknown> {
    const template = "{{ states[id].last_reported.isoformat() }}";
    return this.connection()
      .firstEvent<{ result?: unknown }>({
        type: "render_template",
        template,
        variables: { id: this.state.entity_id },
        report_errors: true,
      })
      .then(
        ({ result }) => result,
        () => undefined,
      );
  }
}
