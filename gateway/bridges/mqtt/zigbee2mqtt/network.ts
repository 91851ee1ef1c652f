// One Zigbee2MQTT: its list of devices, its own state and its log.
import { pause, systemClock } from "../../../../core/clock.ts";
import { isJsonObject, type JsonValue, stringifyJson } from "../../../../core/json.ts";
import type { Bridge } from "../../kit/bridge.ts";
import { cleanText, safeName } from "../../kit/names.ts";
import type { Broker } from "../broker.ts";
import type { Message } from "../message.ts";
import { checkTopic } from "../topics.ts";
import type { Entry } from "./description.ts";
import { availabilityIn, type Network, ZigbeeDevice } from "./device.ts";
import { capabilitiesOf } from "./exposes.ts";

/** A device takes about 3.5 KB. */
const LARGEST_LIST_BYTES = 64 * 1024 * 1024;
/** A Zigbee network carries only some tens of messages a second. */
const BETWEEN_QUESTIONS_MS = 200;
const FAILURES = [
  /Publish 'set' '([^']{1,200})' to '(.{1,4096}?)' failed:? ?(.*)/s,
  /No converter available for '([^']{1,200})' on '(.{1,4096}?)': (.*)/s,
];

/** Throws for an entry that cannot be used, with the reason. */
function entryOf(listed: JsonValue, base: string): Entry {
  const { ieee_address, friendly_name, definition, disabled, type, power_source } = isJsonObject(listed)
    ? listed
    : ({} as Record<string, undefined>);
  if (typeof ieee_address !== "string" || typeof friendly_name !== "string" || friendly_name === "")
    throw new Error("It has no ieee_address or no friendly_name.");
  if (type === "Coordinator") throw new Error("It is the coordinator.");
  if (disabled === true) throw new Error("It is disabled in Zigbee2MQTT.");
  if (!isJsonObject(definition))
    throw new Error("Zigbee2MQTT has no definition for it. Its interview may not have ended.");
  checkTopic(`${base}/${friendly_name}/availability`);
  const { vendor = null, model = null, description = null, exposes = null } = definition;
  return {
    address: ieee_address,
    name: friendly_name,
    definition: { vendor, model, description, exposes },
    isAwake: type === "Router" || (typeof power_source === "string" && power_source.startsWith("Mains")),
  };
}

export class ZigbeeNetwork implements Network {
  private isRunning = true;
  private readonly devices = new Map<string, { device: ZigbeeDevice; entryJson: string }>();
  private byName = new Map<string, ZigbeeDevice>();
  /** The whole list comes again with every change, and what it skips is told once. */
  private skipped = new Set<string>();
  private readonly toAsk = new Set<ZigbeeDevice>();

  constructor(
    private readonly bridge: Bridge,
    readonly broker: Broker,
    readonly base: string,
  ) {
    broker.listen(`${base}/bridge/state`, (message) => {
      this.isRunning = availabilityIn(message) ?? this.isRunning;
      if (broker.isReady) this.updateOnline();
    });
    broker.listen(`${base}/bridge/devices`, (message) => message.isEmpty || this.readList(message));
    broker.listen(`${base}/bridge/logging`, (message) => this.readLog(message));
    broker.readiness.listen(() => this.updateOnline());
  }

  get isUp(): boolean {
    return this.broker.isReady && this.isRunning;
  }

  private updateOnline(): void {
    for (const { device } of this.devices.values()) device.updateOnline();
    void this.askForStates();
  }

  private readList(message: Message): void {
    let list: JsonValue;
    try {
      list = message.json(LARGEST_LIST_BYTES);
      if (!Array.isArray(list)) throw new Error("It is not a list. The devices stay as they were.");
    } catch (error) {
      return this.bridge.skip(message.topic, error);
    }
    const [told, kept] = [this.skipped, new Set<string>()];
    [this.skipped, this.byName] = [new Set(), new Map<string, ZigbeeDevice>()];
    for (const [at, listed] of list.entries()) {
      try {
        const entry = entryOf(listed, this.base);
        if (kept.has(entry.address) || this.byName.has(entry.name)) throw new Error("It is listed twice.");
        this.byName.set(entry.name, this.put(entry));
        kept.add(entry.address);
      } catch (error) {
        const what = (isJsonObject(listed) && cleanText(listed.friendly_name)) || `entry ${at + 1} of ${message.topic}`;
        if (!told.has(what)) this.bridge.skip(what, error);
        this.skipped.add(what);
      }
    }
    const isWhole = list.every((listed) => isJsonObject(listed) && typeof listed.ieee_address === "string");
    for (const [address, { device }] of this.devices) {
      if (kept.has(address)) continue;
      // An entry that cannot be told by its address may be this device's.
      if (!isWhole) this.byName.set(device.entry.name, this.byName.get(device.entry.name) ?? device);
      else if (this.devices.delete(address)) device.remove();
    }
    void this.askForStates();
  }

  private put(entry: Entry): ZigbeeDevice {
    const [known, entryJson] = [this.devices.get(entry.address), stringifyJson(entry)];
    if (known?.entryJson === entryJson) return known.device;
    const capabilities = capabilitiesOf(entry.definition.exposes);
    const device = known?.device ?? new ZigbeeDevice(this.bridge.add(safeName(entry.address)), this);
    this.devices.set(entry.address, { device, entryJson });
    for (const { what, why } of capabilities.unsupported) this.bridge.skip(`${what} of ${entry.name}`, why);
    device.update(entry, capabilities);
    return device;
  }

  /** A command has no reply, and its failure is only logged. */
  private readLog(message: Message): void {
    if (message.retained) return;
    const line = message.jsonOrText();
    const text = isJsonObject(line) && line.level === "error" && typeof line.message === "string" ? line.message : "";
    const [, property, name, why] = FAILURES.map((form) => form.exec(text.slice(0, 8192))).find(Boolean) ?? [];
    if (name) this.byName.get(name)?.fail(property!, cleanText(why, 500) ?? "It gave no reason.");
  }

  private async askForStates(): Promise<void> {
    const { toAsk, bridge } = this;
    const isAsking = toAsk.size > 0;
    if (this.isUp) for (const { device } of this.devices.values()) toAsk.add(device);
    if (isAsking) return;
    for (const device of toAsk) {
      if (bridge.ending.aborted) return;
      if (this.isUp && device.askIfUnknown()) await pause(systemClock, BETWEEN_QUESTIONS_MS, bridge.ending);
      toAsk.delete(device);
    }
  }
}
