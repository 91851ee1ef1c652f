import { createHash, randomBytes } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { Changes } from "../../core/changes.ts";
import { checkFormat } from "../../core/format.ts";
import { decode, encode } from "../../core/wire.ts";
import {
  type Epoch,
  EpochSchema,
  type Installation as Facts,
  InstallationSchema,
} from "../../proto/gen/fleetcall/store/v1/store_pb.ts";
import type { Bus } from "../bus/bus.ts";
import { subjects } from "../bus/subjects.ts";
import { ignoring, StorageError } from "./jetstream.ts";
import type { Kind } from "./layout.ts";
import { Stream } from "./stream.ts";

export type { Facts };

/** The epoch of what was stored before there were epochs. */
export const FIRST_EPOCH = "0";

const SUBJECT = "$KV.fleetcall_installation.record";
const MOST_EPOCHS = 32;
const MOST_TRIES = 20;

export const randomId = (): string => randomBytes(4).toString("hex");

export const adminHashOf = (id: string, token: string): string =>
  createHash("sha256").update(`${id}\n${token}`).digest("hex");

export const epochOf = ({ epochs }: Facts): string => epochs.at(-1)!.id;

export function withNewEpoch(facts: Facts, epoch: Pick<Epoch, "cause" | "beganAtMs" | "kept" | "lost">): Facts {
  const epochs = [...facts.epochs, create(EpochSchema, { id: randomId(), ...epoch })].slice(-MOST_EPOCHS);
  const trimmed = Object.entries(facts.trimmed).map(
    ([key, through]) => [key, Math.min(through, epoch.kept[key.split(".")[0]!] ?? 0)] as const,
  );
  return { ...facts, epochs, trimmed: Object.fromEntries(trimmed) };
}

/** Where the history of one kind of data broke off, seen from an earlier epoch. */
export interface Break {
  /** Entries up to this sequence are still those of that epoch. */
  readonly kept: number;
  /** Whether entries after it are known to have been lost. */
  readonly lost: boolean;
  readonly epoch: Epoch;
}

/** The store's record of itself: whose it is, its epochs, its budgets and what was trimmed. */
export class Installation {
  /** History has changed, so whatever was read before must be read again. */
  readonly newEpochs = new Changes();
  /** As this process has accepted them. */
  facts!: Facts;
  /** While a service of release 0.1.0 runs, nothing is written or handed out that it would misread. */
  hasOldReaders = false;
  private readonly stream: Stream;

  constructor(private readonly bus: Bus) {
    this.stream = new Stream("installation", bus, { verified: () => undefined, roomFor: () => undefined });
  }

  get epoch(): string {
    return epochOf(this.facts);
  }

  /** Nothing for the present epoch, or one that this store has never had. */
  breakAfter(epochId: string, kind: Kind): Break | undefined {
    const { epochs } = this.facts;
    const at = epochs.findIndex(({ id }) => id === (epochId || FIRST_EPOCH));
    const later = at < 0 ? [] : epochs.slice(at + 1);
    if (later.length === 0) return undefined;
    const losing = later.find(({ lost }) => lost.includes(kind));
    const kept = Math.min(...later.map((epoch) => epoch.kept[kind] ?? 0));
    return { kept, lost: losing !== undefined, epoch: losing ?? later[0]! };
  }

  async read(): Promise<{ facts: Facts; revision: number } | undefined> {
    const entry = await this.stream.last(SUBJECT).catch(ignoring("missing"));
    return (
      entry && { facts: checkFormat(decode(InstallationSchema, entry.bytes), "This store"), revision: entry.sequence }
    );
  }

  /** Resolves to false if another write came first. */
  async write(facts: Facts, over: number): Promise<boolean> {
    const written = await this.stream.put(SUBJECT, encode(InstallationSchema, facts), {}, over);
    if (written && written.state !== "stored") throw written.error;
    return written !== undefined;
  }

  /** Changes the record within the present epoch. It needs the store's quorum, so it also shows that there is one. */
  async change(changed: (facts: Facts) => Facts): Promise<void> {
    for (let tries = 0; tries < MOST_TRIES; tries++) {
      const found = await this.read();
      if (!found || epochOf(found.facts) !== this.epoch) break;
      const facts = changed(found.facts);
      if (!(await this.write(facts, found.revision))) continue;
      if (epochOf(facts) === this.epoch) this.facts = facts;
      return;
    }
    throw new StorageError("the store is being changed by another process");
  }

  /** Asks the other processes to look at the store now. */
  announce(): void {
    this.bus.publish(subjects.storeChanges, new Uint8Array());
  }
}

/** The sequence up to which a tenant's entries were removed before their time. */
export const trimmedThrough = ({ trimmed }: Facts, kind: Kind, tenant: string): number =>
  Math.max(trimmed[`${kind}.${tenant}`] ?? 0, trimmed[`${kind}.*`] ?? 0);

export function withTrimmed(facts: Facts, kind: Kind, tenant: string, through: number): Facts {
  const key = `${kind}.${tenant}`;
  return { ...facts, trimmed: { ...facts.trimmed, [key]: Math.max(through, facts.trimmed[key] ?? 0) } };
}
