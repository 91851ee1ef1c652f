import { FleetError, quote } from "../core/errors.ts";
import type { Uplink } from "./link/uplink.ts";
import type { Profile } from "./profile.ts";
import { describeIssues } from "./schema/issues.ts";
import { atOnce, checkSendable, isSendable, objectJsonOf } from "./user-values.ts";

const MB = 1024 * 1024;
/** What the protocol allows to be unconfirmed. */
const WINDOW = { events: 1024, bytes: 4 * MB };
/** What may wait behind that. */
const BUFFER = { events: 10_000, bytes: 16 * MB };

interface Entry {
  readonly name: string;
  readonly payloadJson: string;
  readonly emittedAtMs: number | undefined;
  readonly sequence: number;
  missedBefore: number;
}

/** At least the size of its frame: a character takes up to three bytes. */
const bytesOf = ({ name, payloadJson }: Entry): number => 40 + name.length + 3 * payloadJson.length;

class Queue {
  entries: Entry[] = [];
  bytes = 0;

  push(entry: Entry): void {
    this.entries.push(entry);
    this.bytes += bytesOf(entry);
  }

  shift(): Entry | undefined {
    const entry = this.entries.shift();
    if (entry) this.bytes -= bytesOf(entry);
    return entry;
  }

  /** Drops the entries that fail `test`, and returns how many. */
  keep(test: (entry: Entry) => boolean): number {
    const { entries } = this;
    [this.entries, this.bytes] = [[], 0];
    for (const entry of entries) if (test(entry)) this.push(entry);
    return entries.length - this.entries.length;
  }

  /** One entry always fits, however large. */
  hasRoom(entry: Entry, cap: typeof WINDOW): boolean {
    const count = this.entries.length;
    return count === 0 || (count < cap.events && this.bytes + bytesOf(entry) <= cap.bytes);
  }
}

/** Checks a device's events, and keeps them until the control plane has stored them. */
export class Events {
  private readonly unconfirmed = new Queue();
  private readonly waiting = new Queue();
  private sequence = 0;
  private missed = 0;
  private confirmed = 0;
  private onSent: (() => void) | undefined;

  constructor(
    private readonly profile: Profile,
    private readonly uplink: Uplink,
  ) {}

  emit(name: string, payload: unknown): void {
    const payloadJson = this.checked(name, payload);
    const entry = { name, payloadJson, emittedAtMs: this.uplink.now(), sequence: ++this.sequence, missedBefore: 0 };
    for (; !this.waiting.hasRoom(entry, BUFFER); this.missed++) this.waiting.shift();
    this.waiting.push(entry);
    this.pump();
  }

  /** Lets go of the first `count` events of this stream. */
  confirm(count: number): void {
    while (this.confirmed < count && this.unconfirmed.shift()) this.confirmed++;
    this.pump();
  }

  /** Starts over on a new stream. */
  resume(): void {
    this.confirmed = 0;
    // The limits may be lower now. What they refuse counts as missed.
    const fits = ({ payloadJson }: Entry): boolean => isSendable(payloadJson, "eventBytes", this.uplink.limits);
    this.missed += this.unconfirmed.keep(fits) + this.waiting.keep(fits);
    this.resend(0);
    this.pump();
  }

  /** Sends the unconfirmed events again, from a sequence on. */
  resend(fromSequence: number): void {
    for (const entry of this.unconfirmed.entries) {
      if (entry.sequence >= fromSequence) this.uplink.send({ case: "emission", value: { ...entry, resent: true } });
    }
  }

  /** Resolves once no event waits to be sent. */
  sent(): Promise<void> {
    return new Promise((resolve) => {
      this.onSent = resolve;
      this.pump();
    });
  }

  private checked(name: string, payload: unknown): string {
    const validator = this.profile.events.get(name)?.validator;
    if (!validator) {
      throw new FleetError("invalid_argument", `The event ${quote(String(name))} is not declared. Add it to "events".`);
    }
    const what = `The payload of "${name}"`;
    let json = objectJsonOf(payload, what);
    if (validator.schemaJson !== "") {
      const verdict = atOnce(validator.validateOwn(payload, json), `The schema of "${name}"`);
      if (verdict.issues) {
        throw new FleetError("invalid_argument", `${what} is not valid: ${describeIssues(verdict.issues)}.`);
      }
      json = objectJsonOf(verdict.value, what);
    }
    checkSendable(json, "eventBytes", this.uplink.limits);
    return json;
  }

  private pump(): void {
    for (let next; (next = this.waiting.entries[0]);) {
      if (!this.uplink.online || !this.unconfirmed.hasRoom(next, WINDOW)) return;
      this.waiting.shift();
      next.missedBefore = this.missed;
      this.missed = 0;
      this.unconfirmed.push(next);
      this.uplink.send({ case: "emission", value: next });
    }
    this.onSent?.();
  }
}
