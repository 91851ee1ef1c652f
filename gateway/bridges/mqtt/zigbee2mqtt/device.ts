import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../../../../core/errors.ts";
import { isJsonObject, type JsonObject, type JsonValue, stringifyJson } from "../../../../core/json.ts";
import type { CallContext } from "../../../../edge-agent/definition.ts";
import type { BridgedDevice } from "../../kit/bridged-device.ts";
import { type CommandResult, Commands, DeviceFailure, type OpenCommand, type Wanted } from "../../kit/commands.ts";
import type { Broker } from "../broker.ts";
import type { Message } from "../message.ts";
import { descriptionOf, type Entry } from "./description.ts";
import type { Capabilities, Property } from "./exposes.ts";
import { dropContradicted, hasJammed } from "./readings.ts";

/** These change with any message, and say nothing of what caused it. */
const TIMES = new Set(["last_seen", "elapsed"]);
const MAY_BE_CACHED = "Zigbee2MQTT reported this value, but it may have come from its cache.";

/** `online` or `offline`, as plain text or as the `state` of an object. */
export function availabilityIn(message: Message): boolean | undefined {
  const value = message.jsonOrText();
  const word = isJsonObject(value) ? value.state : value;
  return word === "online" ? true : word === "offline" ? false : undefined;
}

export interface Network {
  readonly broker: Broker;
  readonly base: string;
  /** Whether the broker and Zigbee2MQTT are both there. */
  readonly isUp: boolean;
}

export class ZigbeeDevice {
  entry!: Entry;
  private capabilities!: Capabilities;
  private byProperty = new Map<string, Property>();
  private readonly commands: Commands;
  private cleanups: (() => void)[] = [];
  /** Zigbee2MQTT says nothing of it unless its availability feature is on. */
  private isAvailable = true;
  /** The last state message, if none can have been missed since. */
  private last: JsonObject | undefined;
  private readonly asked = new WeakSet<OpenCommand>();

  constructor(
    private readonly device: BridgedDevice,
    private readonly network: Network,
  ) {
    this.commands = new Commands(device);
  }

  private get topic(): string {
    return `${this.network.base}/${this.entry.name}`;
  }

  update(entry: Entry, capabilities: Capabilities): void {
    const { cleanups, network } = this;
    const isRenamed = cleanups.length === 0 || entry.name !== this.entry.name;
    [this.entry, this.capabilities] = [entry, capabilities];
    this.byProperty = new Map(Array.from(capabilities.properties.values(), (each) => [each.property, each]));
    if (isRenamed) {
      this.cleanups = [
        network.broker.listen(this.topic, (message) => this.hearState(message)),
        network.broker.listen(`${this.topic}/availability`, (message) => this.hearAvailability(message)),
      ];
      for (const cleanup of cleanups) cleanup();
    }
    const set = this.set.bind(this);
    this.device.describe(descriptionOf(entry, capabilities, { set, stop: (context) => this.stop(context) }));
    if (network.broker.isReady) this.updateOnline();
  }

  updateOnline(): void {
    if (!this.network.isUp) this.last = undefined;
    this.device.setOnline(this.network.isUp && this.isAvailable);
  }

  /** Zigbee2MQTT retains no state unless it is told to. Returns whether the device was asked. */
  askIfUnknown(): boolean {
    if (this.last || !this.device.online || !this.entry.isAwake) return false;
    const isSwitch = ({ main }: Property): boolean => main !== undefined && main.key !== "brightness";
    return this.ask([...this.capabilities.properties.values()].filter(isSwitch));
  }

  /** Zigbee2MQTT sends a device's commands in order, so a failure is that of the oldest. It leaves the endpoint out. */
  fail(property: string, why: string): void {
    const isAbout = (key: string): boolean =>
      `${this.capabilities.properties.get(key)?.property}_`.startsWith(`${property}_`);
    const failed = [...this.commands.open].find(({ awaited, command }) =>
      [...awaited, ...command.unreported].some(isAbout),
    );
    failed?.fail(new DeviceFailure(`Zigbee2MQTT could not set ${property}: ${why}`));
  }

  remove(): void {
    for (const cleanup of this.cleanups) cleanup();
    this.device.remove();
  }

  private set(params: JsonObject, context: CallContext): Promise<CommandResult> {
    const { properties, groups } = this.capabilities;
    const [given, values] = [Object.entries(params), new Map<Property, JsonValue>()];
    for (const [key, value] of given) for (const member of groups.get(key) ?? []) values.set(member, value);
    // A param for one endpoint comes last, and so takes the place of the one for all.
    for (const [key, value] of given) if (properties.has(key)) values.set(properties.get(key)!, value);
    const [payload, wanted, unreported] = [{} as JsonObject, new Map<string, Wanted>(), [] as string[]];
    for (const [each, value] of values) {
      const sent = each.toDevice(value);
      payload[each.property] = sent;
      if (each.isReported) wanted.set(each.key, { value: each.fromDevice(sent), tolerance: each.toleranceFor(sent) });
      else unreported.push(each.key);
    }
    return this.send(payload, wanted, unreported, context);
  }

  private stop(context: CallContext): Promise<CommandResult> {
    const payload = Object.fromEntries(this.capabilities.stoppable.map((property) => [property, "STOP"]));
    return this.send(payload, new Map(), ["stop"], context);
  }

  private send(
    payload: object,
    wanted: Map<string, Wanted>,
    unreported: string[],
    context: CallContext,
  ): Promise<CommandResult> {
    const { broker } = this.network;
    const send = (): Promise<void> | void => {
      broker.publish({ topic: `${this.topic}/set`, payload: stringifyJson(payload) });
      if (wanted.size === 0) return broker.received();
    };
    return this.commands.run({ wanted, unreported, send }, context);
  }

  private ask(properties: readonly Property[]): boolean {
    const keys = properties.filter((each) => each.isGettable).map(({ property }) => [property, ""]);
    if (keys.length > 0)
      this.network.broker.publish({ topic: `${this.topic}/get`, payload: stringifyJson(Object.fromEntries(keys)) });
    return keys.length > 0;
  }

  private hearAvailability(message: Message): void {
    // It is emptied when the device is renamed or removed.
    this.isAvailable = availabilityIn(message) ?? this.isAvailable;
    if (this.network.broker.isReady) this.updateOnline();
  }

  private hearState(message: Message): void {
    if (message.isEmpty || (message.retained && this.last)) return;
    const { device, last } = this;
    let report: JsonObject;
    try {
      report = message.object();
    } catch (error) {
      [this.last, device.status] = [undefined, { status_error: messageOf(error) }];
      throw error;
    }
    const { properties, actions } = this.capabilities;
    const [values, action] = [{} as JsonObject, {} as JsonObject];
    for (const name in report) {
      const [value, known] = [report[name]!, this.byProperty.get(name)];
      if (name === "action" || actions.has(name)) {
        if (value !== "" && value !== null) action[name] = value;
      } else if (known) values[known.key] = value === null ? null : known.fromDevice(value);
      else if (name !== "__proto__") values[name] = value;
    }
    dropContradicted(values);
    const status: JsonObject = {};
    for (const key in device.status) if (properties.has(key)) status[key] = device.status[key]!;
    device.status = this.withGroups(Object.assign(status, values));
    this.last = values;
    if (message.retained) return;
    if (hasJammed(values, last)) this.commands.failAll("The lock is jammed.");
    const isPress = actions.size > 0 && Object.keys(action).some((key) => /^action(_l\d+)?$/.test(key));
    for (const open of this.commands.open) this.weigh(open, values, last, isPress);
    if (!isPress) return;
    this.isAvailable = true;
    this.updateOnline();
    device.emit("action", action);
  }

  /** A device with several switches is on if any of them is. */
  private withGroups(status: JsonObject): JsonObject {
    for (const [key, members] of this.capabilities.groups) {
      const values = members.map((member) => status[member.key]);
      if (values.includes(true)) status[key] = true;
      else if (values.every((value) => value === false)) status[key] = false;
      else delete status[key];
    }
    return status;
  }

  /**
   * Every state message holds Zigbee2MQTT's whole cache, so a wanted value in it may be an old one. What has changed since
   * the message before tells whether this one is about the command.
   */
  private weigh(open: OpenCommand, values: JsonObject, before: JsonObject | undefined, isPress: boolean): void {
    const held = open.heldIn(values);
    if (held.length === 0) return;
    const isChanged = (key: string): boolean => !TIMES.has(key) && !isDeepStrictEqual(values[key], before?.[key]);
    if (before !== undefined && held.some(isChanged)) return void open.confirm(values);
    const changed = Object.keys(values).filter(isChanged);
    const news = changed.filter((key) => key !== "linkquality");
    const isUnrelated = isPress || (before !== undefined && news.length > 0);
    const isRepeated = before !== undefined && !isUnrelated && (changed.length === 0 || this.asked.has(open));
    if (isRepeated && held.every((key) => open.isExactIn(values, key))) return void open.confirm(values);
    if (!isUnrelated) open.suggest(values, MAY_BE_CACHED);
    if (this.asked.has(open)) return;
    if (this.ask(held.map((key) => this.capabilities.properties.get(key)!))) this.asked.add(open);
  }
}
