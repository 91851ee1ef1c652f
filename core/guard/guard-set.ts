import type { StoredGuard } from "../../proto/gen/fleetcall/store/v1/guards_pb.ts";
import { Grants } from "../access/grants.ts";
import { type FleetDevice, stopFunctionsOf } from "../device.ts";
import { NO_LIMITS } from "../limits.ts";
import { compilePredicate, type Predicate } from "../predicate/predicate.ts";
import { matchesFilter } from "../selector/match.ts";
import { parseSelector } from "../selector/parse.ts";
import type { Selector } from "../selector/selector.ts";

export interface GuardedDevice extends FleetDevice {
  /** Stops that cover it whatever its labels are. */
  readonly stopIds: readonly string[];
  readonly isBridged: boolean;
}

/** A stored guard, ready to be matched. */
export class Guard {
  readonly selector: Selector | undefined;
  readonly when: Predicate | undefined;
  private readonly grants: Grants;
  private readonly deviceIds: ReadonlySet<string>;

  constructor(readonly stored: StoredGuard) {
    const { kind, selector, when, allow, deviceIds } = stored;
    this.selector = selector === "" || kind === "claim" ? undefined : parseSelector(selector, NO_LIMITS);
    this.when = when === "" ? undefined : compilePredicate(when, NO_LIMITS);
    this.grants = new Grants(allow, NO_LIMITS);
    this.deviceIds = new Set(deviceIds);
  }

  get id(): string {
    return this.stored.id;
  }

  /** When it ended, or will by itself. */
  get endsAtMs(): number {
    return this.stored.endedAtMs ?? this.stored.expiresAtMs ?? Infinity;
  }

  covers(device: GuardedDevice): boolean {
    if (this.stored.kind === "claim") return this.deviceIds.has(device.id);
    if (device.stopIds.includes(this.id)) return true;
    if (!this.selector || !matchesFilter(this.selector.device, device.id, device.labels)) return false;
    const { grants } = this;
    return (
      grants.coversWhole(device) || stopFunctionsOf(device).some((stop) => grants.covers(device, "function", stop))
    );
  }

  /** A sentence that says what it is, who made it and why. `does` ends its first part. */
  describe(does: string): string {
    const { id, kind, madeBy, reason } = this.stored;
    const what = kind === "stop" ? `emergency stop ${id}` : kind === "claim" ? `claim ${id}` : `rule "${id}"`;
    const maker = madeBy && `, ${kind === "claim" ? "held" : "set"} by ${madeBy},`;
    return `The ${what}${maker} ${does}.${reason && ` Reason: ${reason}`}`;
  }
}

/** The guards in force on one device, oldest first. */
export interface Covering {
  readonly stops: readonly Guard[];
  readonly claim: Guard | undefined;
  readonly rules: readonly Guard[];
}

const UNGUARDED: Covering = { stops: [], claim: undefined, rules: [] };

/** A tenant's guards at one moment. It never changes, so what it finds for a device can be kept. */
export class GuardSet {
  readonly standing: readonly Guard[];
  readonly stops: readonly Guard[];
  /** A call that started after this is ended by no stop and no claim that is over. */
  readonly lastEndingMs: number;
  /** Changes whenever a stop is set or a claim ends. */
  readonly endings: string;
  /** When it goes out of date, because a claim expires. */
  readonly staleAtMs: number;
  private readonly ended: readonly Guard[];
  private readonly byId: ReadonlyMap<string, Guard>;
  private readonly found = new WeakMap<GuardedDevice, Covering>();

  constructor(guards: readonly Guard[], nowMs: number) {
    const isOver = (guard: Guard): boolean => guard.stored.endedAtMs !== undefined || guard.endsAtMs <= nowMs;
    const sorted = guards.toSorted((one, other) => one.stored.createdAtMs - other.stored.createdAtMs);
    this.standing = sorted.filter((guard) => !isOver(guard));
    this.stops = this.standing.filter(({ stored }) => stored.kind === "stop");
    this.ended = sorted.filter((guard) => isOver(guard) && guard.stored.kind !== "rule");
    this.byId = new Map(guards.map((guard) => [guard.id, guard]));
    this.lastEndingMs = [...this.stops, ...this.ended].reduce((last, guard) => Math.max(last, endsCallsAt(guard)), 0);
    this.endings = `${this.stops.length + this.ended.length} ${this.lastEndingMs}`;
    this.staleAtMs = this.standing.reduce((first, guard) => Math.min(first, guard.endsAtMs), Infinity);
  }

  /** Whether it is in force or not. */
  get(id: string): Guard | undefined {
    return this.byId.get(id);
  }

  isReleased(id: string): boolean {
    return this.byId.get(id)?.stored.endedAtMs !== undefined;
  }

  on(device: GuardedDevice): Covering {
    if (this.standing.length === 0) return UNGUARDED;
    let covering = this.found.get(device);
    if (!covering) {
      const all = this.standing.filter((guard) => guard.covers(device));
      const of = (kind: string): Guard[] => all.filter(({ stored }) => stored.kind === kind);
      covering = all.length === 0 ? UNGUARDED : { stops: of("stop"), claim: of("claim")[0], rules: of("rule") };
      this.found.set(device, covering);
    }
    return covering;
  }

  /** Matches no rule, so that a new stop reaches a large fleet as quickly however many rules there are. */
  stopsOn(device: GuardedDevice): Guard[] {
    return this.stops.filter((stop) => stop.covers(device));
  }

  /** The stops that were set, and the caller's claims that ended, since a call started. */
  endingsSince(startedAtMs: number, caller: string): Guard[] {
    if (startedAtMs > this.lastEndingMs) return [];
    return [...this.stops, ...this.ended].filter(
      (guard) => endsCallsAt(guard) >= startedAtMs && (guard.stored.kind === "stop" || guard.stored.madeBy === caller),
    );
  }
}

/** A stop ends the calls before it when it is set, and a claim its holder's when it is over. */
const endsCallsAt = (guard: Guard): number =>
  guard.stored.kind === "stop" ? guard.stored.createdAtMs : guard.endsAtMs;
