import { LRUCache } from "lru-cache";
import { every, systemClock, within } from "../../../core/clock.ts";
import { messageOf, quote } from "../../../core/errors.ts";
import { stringifyJson } from "../../../core/json.ts";
import type { Bridge } from "../kit/bridge.ts";
import { announcePresence, RPC, RpcError, type TheirBus } from "./bus.ts";
import { Guest } from "./guest.ts";
import type { Body } from "./python-json.ts";
import { checkTheirId, MOST_ID_PARTS, readRegistration, type Registration } from "./registration.ts";

const MOST_FAILED_PULLS = 20_000;
const MOST_PULLS = 1000;
const MOST_EVENTS_WAITING = 10_000;
const PULL_MS = 5000;
/** Their own clients can use a device while our control plane is away, so it is not kept waiting for that. */
const ATTACH_MS = 5000;

/** Takes the place of their registry: registrations, heartbeats and leases, with a guest on our fleet for each device. */
export class Guests {
  private readonly guests = new Map<string, { guest: Guest; unsubscribe?: () => void; isAnnounced?: boolean }>();
  private readonly pulls = new Map<string, Promise<unknown>>();
  /** The devices that were asked to register in vain, and are left alone for a while. */
  private readonly failedPulls = new LRUCache<string, true>({ max: MOST_FAILED_PULLS, ttl: 2 * PULL_MS });
  private eventsWaiting = 0;
  private readonly cleanups: (() => void)[];

  constructor(
    private readonly bus: TheirBus,
    private readonly bridge: Bridge,
    /** Whether their clients know one of our devices by this id. */
    private readonly isOurs: (id: string) => boolean,
  ) {
    const anyId = Array.from({ length: MOST_ID_PARTS }, (_, dots) => "*.".repeat(dots + 1));
    this.cleanups = [
      bus.serve("registry", "registry", (method, { value }) => this.answer(method, value.params)),
      ...anyId.map((id) => bus.listen(`${id}heartbeat`, (body, subject) => this.hearBeat(subject, body))),
      bus.listen("*.event.>", (body, subject) => this.hearEvent(subject.slice(0, subject.indexOf(".")), subject, body)),
      every(systemClock, 1000, () => this.sweep()),
    ];
  }

  get(id: string): Guest | undefined {
    return this.guests.get(id)?.guest;
  }

  all(): Guest[] {
    return Array.from(this.guests.values(), ({ guest }) => guest);
  }

  /** Their devices are not told: they go on serving their own clients. */
  close(): void {
    this.cleanups.forEach((cleanup) => cleanup());
    this.guests.clear();
  }

  private async answer(method: string, params: unknown): Promise<string> {
    if (method !== "registerDevice") throw new RpcError(RPC.unknownMethod, `Unknown method: ${quote(method)}`);
    const { registry } = await this.register(readRegistration(params));
    return JSON.stringify({ status: "registered", device_registration_id: registry.device_registration_id });
  }

  private async register(registration: Registration): Promise<Guest> {
    const id = registration.device_id;
    let guest = this.get(id);
    try {
      if (guest && stringifyJson(guest.registration.identity) === stringifyJson(registration.identity)) {
        guest.renew(registration);
      } else guest = this.admit(registration);
      await within(systemClock, ATTACH_MS, guest.device.settled());
    } catch (error) {
      throw new RpcError(RPC.internal, `${quote(id)} is refused. ${messageOf(error)}`);
    }
    const known = this.guests.get(id);
    if (known) known.isAnnounced = true;
    announcePresence(this.bus, id, "online");
    return guest;
  }

  private admit(registration: Registration): Guest {
    const id = registration.device_id;
    const earlier = this.guests.get(id);
    if (!earlier && this.isOurs(id)) throw new Error("The id belongs to another device of the fleet.");
    void earlier?.guest.device.leave();
    const guest = new Guest(registration, this.bus, this.bridge.add(id));
    const own = id.includes(".")
      ? (earlier?.unsubscribe ?? this.bus.listen(`${id}.event.>`, (body, subject) => this.hearEvent(id, subject, body)))
      : undefined;
    this.guests.set(id, { guest, unsubscribe: own });
    guest.device.onRefused = () => this.drop(guest);
    return guest;
  }

  private drop(guest: Guest): void {
    const known = this.guests.get(guest.id);
    if (known?.guest !== guest) return;
    this.guests.delete(guest.id);
    known.unsubscribe?.();
    void guest.device.leave();
    if (known.isAnnounced) announcePresence(this.bus, guest.id, "offline");
  }

  private async hearBeat(subject: string, { value }: Body): Promise<void> {
    const id = subject.slice(0, subject.lastIndexOf("."));
    // An event can be called "heartbeat" too.
    if (id.endsWith(".event") && value.device_id !== id) return;
    if (value.device_id !== id) throw new Error("its device_id is not that of its subject");
    const extras = Object.fromEntries(Object.entries(value).filter(([key]) => key !== "device_id" && key !== "ts"));
    if (!this.get(id)) await this.pull(id);
    this.get(id)?.beat(extras);
  }

  private async hearEvent(id: string, subject: string, body: Body): Promise<void> {
    if ((!this.get(id) || this.pulls.has(id)) && this.eventsWaiting < MOST_EVENTS_WAITING) {
      this.eventsWaiting++;
      await this.pull(id).finally(() => this.eventsWaiting--);
    }
    this.get(id)?.hear(subject.slice(`${id}.event.`.length), body);
  }

  /** A device whose connection has stayed up registers again only when it is asked to. */
  private pull(id: string): Promise<unknown> {
    if (this.pulls.has(id) || this.failedPulls.has(id) || this.pulls.size >= MOST_PULLS)
      return this.pulls.get(id) ?? Promise.resolve();
    const pulling = this.askToRegister(id)
      .catch((error: unknown) => {
        this.failedPulls.set(id, true);
        this.bus.note(id, error);
      })
      .finally(() => this.pulls.delete(id));
    this.pulls.set(id, pulling);
    return pulling;
  }

  private async askToRegister(id: string): Promise<void> {
    checkTheirId(id);
    const request = JSON.stringify({
      jsonrpc: "2.0",
      id: `re-reg-${id}-${Date.now()}`,
      method: "requestRegistration",
      params: {},
    });
    const registration = readRegistration((await this.bus.request(`${id}.cmd`, request, PULL_MS)).value.result);
    if (registration.device_id !== id) throw new Error("it answered with another device's id");
    await this.register(registration);
  }

  /** Silence is counted in ticks, so that a bridge that was itself frozen does not drop them all. */
  private sweep(): void {
    for (const guest of this.all()) if (++guest.silentSeconds > guest.registration.device_ttl) this.drop(guest);
  }
}
