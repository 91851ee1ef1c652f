import { checkLimit } from "../core/limits.ts";
import { encode } from "../core/wire.ts";
import { DeclarationSchema } from "../proto/gen/fleetcall/v1/device_pb.ts";
import type { Uplink } from "./link/uplink.ts";
import { declarationOf, type Profile } from "./profile.ts";
import { labelsToJson } from "../core/labels.ts";
import { checkNesting } from "../core/json.ts";

/** Follows changes to what a device declares, until the fleet has them. */
export class Declarations {
  private version = 0;
  private inHello = 0;
  /** The versions that were sent on this stream, and not yet confirmed. */
  private sent: number[] = [];
  private waiting: { version: number; resolve(): void }[] = [];

  constructor(
    private readonly profile: Profile,
    private readonly uplink: Uplink,
  ) {}

  forHello(): ReturnType<typeof declarationOf> {
    this.inHello = this.version;
    return declarationOf(this.profile);
  }

  /** Takes effect at once on the device, and resolves when every client sees it. Throws, changing nothing, if it is too large. */
  change(changed: Profile): Promise<void> {
    this.check(changed);
    Object.assign(this.profile, changed);
    const version = ++this.version;
    this.send();
    return new Promise((resolve) => this.waiting.push({ version, resolve }));
  }

  /** Starts over on a new stream. */
  resume(): void {
    this.sent = [];
    this.confirm(this.inHello);
    if (this.version > this.inHello) this.send();
  }

  confirm(version = this.sent.shift() ?? 0): void {
    for (const waiter of this.waiting) if (waiter.version <= version) waiter.resolve();
    this.waiting = this.waiting.filter((waiter) => waiter.version > version);
  }

  private send(): void {
    if (!this.uplink.online) return;
    this.sent.push(this.version);
    this.uplink.send({ case: "declaration", value: declarationOf(this.profile) });
  }

  /** The control plane would send the device away for good, so this errs on the safe side. */
  private check(profile: Profile): void {
    const { limits } = this.uplink;
    const members = [...profile.functions.values(), ...profile.events.values()];
    const labelCounts = members.map(({ definition }) => Object.keys(definition.labels ?? {}).length);
    checkLimit(limits, "labels", Math.max(profile.labels.size, ...labelCounts));
    for (const { validator } of members) checkNesting(validator.schemaJson, limits);
    const bytes = encode(DeclarationSchema, declarationOf(profile)).length;
    checkLimit(limits, "declarationBytes", bytes + labelsToJson(profile.labels).length + 1024);
  }
}
