import { once } from "node:events";
import { tokenEnd } from "../../../client/access/token-end.ts";
import { connect, type ConnectOptions, type Fleet, type TokenInfo } from "../../../client/index.ts";
import { rightsOf } from "../../../core/access/roles.ts";
import { Allowance } from "../../../core/allowance.ts";
import { systemClock } from "../../../core/clock.ts";
import { checkDeviceId } from "../../../core/declaration.ts";
import type { LabelValue } from "../../../core/device.ts";
import { FleetError, messageOf, quote } from "../../../core/errors.ts";
import { compareText } from "../../../core/fleet/order.ts";
import { headOf } from "../../../core/text.ts";
import { multiplexedLinks } from "../../../edge-agent/link/multiplexed-link.ts";
import { nodePlatform } from "../../../edge-agent/node-platform.ts";
import type { Platform } from "../../../edge-agent/options.ts";
import { BridgedDevice, type DeviceHost } from "./bridged-device.ts";

const MOST_DEVICES = 20_000;
const MOST_SKIPS = { listed: 1000, counted: 100_000 };
const NOTES = { atOnce: 100, periodMs: 5000 };

export interface BridgeOptions {
  connection: ConnectOptions;
  idPrefix?: string;
  /** For every device. They take the place of the labels that the other system gives. */
  labels: Readonly<Record<string, LabelValue>>;
  /** Whether its devices may share streams to the control plane. That suits devices whose calls and results are small. */
  sharesStreams?: boolean;
  log(about: string, text: string): void;
  onReady(found: Found): void;
}

/** What a bridge has found at its start. */
export interface Found {
  devices: { device_id: string; name?: LabelValue; category?: LabelValue; online: boolean }[];
  /** The first 1000. */
  skipped: { what: string; why: string }[];
  skipped_count: number;
}

/** Connects to another system. Resolves once the devices that it has at present are described, to a way to disconnect. */
export type OpenSystem = (bridge: Bridge) => Promise<{ close(): unknown }>;

/** The fleet's side of a bridge: its devices, and what it tells its owner. */
export class Bridge implements DeviceHost {
  readonly labels: BridgeOptions["labels"];
  readonly sharingPlatform: Platform;
  /** Ends the bridge with this error. */
  fail!: (error: unknown) => void;
  readonly failure = new Promise<never>((_, reject) => (this.fail = reject));
  private readonly devices = new Map<string, BridgedDevice>();
  private readonly notes = new Allowance(NOTES.atOnce, NOTES.periodMs, systemClock);
  private readonly disconnected = new Set<string>();
  /** Until it is ready: why each thing is skipped. */
  private skips: Map<string, string> | undefined = new Map();

  constructor(
    readonly fleet: Fleet,
    readonly token: TokenInfo,
    readonly platform: Platform,
    /** Aborts when the bridge is to end. */
    readonly ending: AbortSignal,
    private readonly options: BridgeOptions,
  ) {
    this.labels = options.labels;
    this.sharingPlatform = options.sharesStreams
      ? { ...platform, openLink: multiplexedLinks(platform.openLink) }
      : platform;
  }

  /** Nothing reaches the fleet until the device is described, and set online or offline. Throws if the id is taken. */
  add(ownId: string): BridgedDevice {
    const id = (this.options.idPrefix ?? "") + ownId;
    checkDeviceId(id);
    const known = this.devices.get(id);
    if (known) {
      if (!known.isReleased) throw new FleetError("conflict", `Another device of this bridge has the id ${quote(id)}.`);
      return known.reclaim();
    }
    if (this.devices.size >= MOST_DEVICES)
      throw new FleetError("limit_exceeded", `The limit for one bridge is ${MOST_DEVICES} devices.`);
    const device = new BridgedDevice(id, this);
    this.devices.set(id, device);
    return device;
  }

  /** Logs something that its owner should know, but not so often that a flood fills the disk. */
  readonly note = (about: string, reason: unknown): void => {
    if (this.notes.take()) this.options.log(headOf(about, 300), headOf(messageOf(reason), 500));
  };

  /** Says that something of the other system is not on the fleet. */
  skip(what: string, reason: unknown): void {
    if (!this.skips || this.skips.size >= MOST_SKIPS.counted) return this.note(what, `Skipped. ${messageOf(reason)}`);
    this.skips.set(headOf(what, 300), headOf(messageOf(reason), 500));
  }

  onGone(device: BridgedDevice): void {
    if (this.devices.get(device.id) === device) this.devices.delete(device.id);
  }

  /** A bridge that has lost all its devices ends, as a device does, so that whatever runs it can start it again. */
  onReplaced(): void {
    for (const device of this.devices.values()) if (device.online && device.isOnFleet) return;
    const advice = "If two bridges are meant to run, give each its own --id-prefix.";
    this.fail(new FleetError("conflict", `Another bridge has taken the ids of this one's devices. ${advice}`));
  }

  /** An outage of the control plane is told once, and not for each device. */
  onConnection(id: string, error: FleetError | undefined, isBack: boolean): void {
    if (error && this.disconnected.size === 0) this.note("control plane", `${error.message} Still trying.`);
    if (error) this.disconnected.add(id);
    else if (this.disconnected.delete(id) && this.disconnected.size === 0 && isBack)
      this.note("control plane", "Connected again.");
  }

  /** Resolves once the fleet has, or has refused, every device so far. */
  async found(): Promise<Found> {
    await Promise.allSettled(Array.from(this.devices.values(), (device) => device.settled()));
    const devices = [...this.devices.values()]
      .filter((device) => device.isOnFleet)
      .sort((one, other) => compareText(one.id, other.id))
      .map(({ id, labels: { name, category }, online }) => ({ device_id: id, name, category, online }));
    const skipped = Array.from(this.skips!, ([what, why]) => ({ what, why }));
    this.skips = undefined;
    return { devices, skipped: skipped.slice(0, MOST_SKIPS.listed), skipped_count: skipped.length };
  }

  async leave(): Promise<void> {
    await Promise.all(Array.from(this.devices.values(), (device) => device.leave()));
  }
}

/** Runs a bridge until `signal` aborts. Throws if it cannot start, or once its token is refused. */
export async function runBridge(options: BridgeOptions, open: OpenSystem, signal: AbortSignal): Promise<void> {
  const fleet = connect({ ...options.connection, exactIntegers: true });
  const failed = new AbortController();
  const ending = AbortSignal.any([signal, failed.signal]);
  const stopped = once(ending, "abort").then(() => undefined);
  let bridge: Bridge | undefined;
  let opening: ReturnType<OpenSystem> | undefined;
  try {
    const token = await fleet.access.whoami();
    if (!rightsOf(token.role, token.allow.length > 0).has("attach"))
      throw new FleetError(
        "permission_denied",
        `A ${token.role} cannot attach devices. Give the bridge a device token with --id '*'.`,
      );
    const platform = { ...(await nodePlatform(options.connection)), guests: true };
    const started = (bridge = new Bridge(fleet, token, platform, ending, options));
    opening = open(started);
    const found = await Promise.race([opening.then(() => started.found()), stopped, started.failure]);
    if (found) options.onReady(found);
    await Promise.race([tokenEnd(fleet, ending), stopped, started.failure]);
  } finally {
    failed.abort();
    // The devices leave first, so that a call under way can still get its answer.
    await bridge?.leave();
    await (await opening?.catch(() => {}))?.close();
    await fleet.close();
  }
}
