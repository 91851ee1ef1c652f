import type { JSONRPCNotification } from "@modelcontextprotocol/server";
import type { DeviceStatus, Fleet, FleetEvent, Subscription } from "../../client/index.ts";
import { type Clock, pause } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { stringifyJson } from "../../core/json.ts";
import { eventsOf, parseResourceUri } from "./resources.ts";

const MAX_FOR_ONE_HOST = 64;
/** How often a status is looked at, and the least time between two notices of one resource. */
const PACE_MS = 1000;

/** How many subscriptions some hosts may have together. */
export interface Quota {
  readonly limit: number;
  used: number;
}

export function updateNotice(uri: string): JSONRPCNotification {
  return { jsonrpc: "2.0", method: "notifications/resources/updated", params: { uri } };
}

/** Leaves out what changes with every heartbeat. */
const essenceOf = (status: DeviceStatus): string => stringifyJson({ ...status, last_seen: 0, clock: 0 });

/** The resources that one host follows. */
export class Subscriptions {
  private readonly watches = new Map<string, { stop: AbortController; ready: Promise<void> }>();

  constructor(
    /** Asked each time, since an access token may have been refreshed. */
    private readonly fleet: () => Promise<Fleet>,
    private readonly tell: (uri: string) => void,
    private readonly clock: Clock,
    private readonly quota: Quota,
  ) {}

  /** Resolves once no later change can be missed. */
  async add(uri: string): Promise<void> {
    const known = this.watches.get(uri);
    if (known) return known.ready;
    this.checkRoomFor(1);
    const stop = new AbortController();
    const ready = this.watch(uri, stop.signal);
    this.watches.set(uri, { stop, ready });
    this.quota.used++;
    try {
      await ready;
    } catch (error) {
      if (!stop.signal.aborted) this.remove(uri);
      throw error;
    }
  }

  checkRoomFor(count: number): void {
    const isOwnLimit = this.watches.size + count > MAX_FOR_ONE_HOST;
    if (!isOwnLimit && this.quota.used + count <= this.quota.limit) return;
    const limit = isOwnLimit ? `${MAX_FOR_ONE_HOST} a host` : `${this.quota.limit} in all`;
    const advice = "Unsubscribe from some, or follow many devices with wait_for_event.";
    throw new FleetError("limit_exceeded", `The limit for subscriptions is ${limit}. ${advice}`);
  }

  remove(uri: string): void {
    this.watches.get(uri)?.stop.abort();
    if (this.watches.delete(uri)) this.quota.used--;
  }

  close(): void {
    for (const uri of this.watches.keys()) this.remove(uri);
  }

  private async watch(uri: string, signal: AbortSignal): Promise<void> {
    const { deviceId, kind } = parseResourceUri(uri);
    const look = async (): Promise<string> =>
      essenceOf(await (await this.fleet()).getDeviceStatus(deviceId, { signal }));
    // Also refuses a device that does not exist.
    const first = await look();
    if (kind === "status") return void this.followStatus(uri, first, look, signal);
    const open = async (): Promise<Subscription<FleetEvent>> =>
      (await this.fleet()).subscribe(eventsOf(deviceId), { signal });
    const events = await open();
    await events.ready;
    void this.followEvents(uri, events, open, signal);
  }

  /** The API has no stream of statuses. A status that can no longer be read counts as changed. */
  private async followStatus(
    uri: string,
    last: string,
    look: () => Promise<string>,
    signal: AbortSignal,
  ): Promise<void> {
    for (;;) {
      await pause(this.clock, PACE_MS, signal);
      const now = await look().catch(() => "");
      if (signal.aborted) return;
      if (now !== last) this.tell(uri);
      last = now;
    }
  }

  private async followEvents(
    uri: string,
    events: Subscription<FleetEvent>,
    reopen: () => Promise<Subscription<FleetEvent>>,
    signal: AbortSignal,
  ): Promise<void> {
    const changed = this.paced(uri, signal);
    while (!signal.aborted) {
      try {
        const reader = events[Symbol.asyncIterator]();
        while (!(await reader.next()).done) changed();
      } catch {
        // The client mends lost connections itself, so this was a refusal. It may pass.
      }
      await pause(this.clock, PACE_MS, signal);
      if (signal.aborted) return;
      events = await reopen().catch(() => events);
      // Something may have been emitted meanwhile.
      events.ready.then(changed, () => {});
    }
  }

  /** Tells of the first change at once, and of those that follow within the pace as one. */
  private paced(uri: string, signal: AbortSignal): () => void {
    let state: "idle" | "resting" | "due" = "idle";
    const send = (): void => {
      if (signal.aborted) return;
      state = "resting";
      this.tell(uri);
      void pause(this.clock, PACE_MS, signal).then(() => (state === "due" ? send() : (state = "idle")));
    };
    return () => (state === "idle" ? send() : void (state = "due"));
  }
}
