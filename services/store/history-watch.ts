import type { Logger } from "pino";
import { Changes } from "../../core/changes.ts";
import { type Clock, every, pause } from "../../core/clock.ts";
import { messageOf } from "../../core/errors.ts";
import type { Bus } from "../bus/bus.ts";
import { subjects } from "../bus/subjects.ts";
import { epochOf, type Facts, FIRST_EPOCH } from "./installation.ts";
import { StorageError } from "./jetstream.ts";
import { type Kind, KINDS } from "./layout.ts";
import type { Found, Setup } from "./setup.ts";

const LOOK_MS = 5000;
const LOOK_AGAIN_MS = 250;
/** A stream's new leader can seem to be behind for a moment, so a loss must show on two looks this far apart. */
const CONFIRM_MS = 1000;

/** Notices when the store has been wiped, rewound or restored, and has it mended before anything is read or written. */
export class HistoryWatch {
  /** The store has been looked at, and its retention or what was trimmed may have changed. */
  readonly looks = new Changes();
  /** Why this process must not serve, while the store is damaged or another installation's. */
  problem: string | undefined;
  /** Counts the events after which history may have changed, and says up to which it is known not to have. */
  private doubts = 0;
  private cleared = 0;
  private looking: Promise<void> | undefined;
  private changedAtMs: number | undefined;

  constructor(
    private readonly setup: Setup,
    private readonly bus: Bus,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {}

  /** By the monotonic clock: nothing that was stored after this has been lost. */
  get wholeSinceMs(): number {
    const { id, beganAtMs } = this.setup.installation.facts.epochs.at(-1)!;
    if (id === FIRST_EPOCH) return -Infinity;
    return this.changedAtMs ?? this.clock.monotonic() - Math.max(0, this.clock.now() - beganAtMs);
  }

  /** Gives nothing if the history is known to be the one that this process has read so far. */
  verified(): Promise<void> | undefined {
    return this.cleared === this.doubts ? undefined : this.verify();
  }

  /** Checks the store's history after each reconnection, and now and then, since streams can also be deleted. */
  start(): void {
    const look = (): void =>
      void this.verify().catch(() => {
        if (this.cleared !== this.doubts && !again)
          again = this.clock.after(LOOK_AGAIN_MS, () => ((again = undefined), look()));
      });
    let again: (() => void) | undefined;
    this.bus.reconnections.listen(() => {
      this.doubts++;
      look();
    });
    this.bus.subscribe(subjects.storeChanges, () => void this.refresh().catch(() => {}));
    every(this.clock, LOOK_MS, look);
  }

  /** Resolves after a look that began after this call. */
  async refresh(): Promise<void> {
    await this.looking?.catch(() => {});
    await this.verify();
  }

  /** Resolves once the store has been looked at since the last reconnection. */
  private async verify(): Promise<void> {
    do await (this.looking ??= this.look().finally(() => (this.looking = undefined)));
    while (this.cleared !== this.doubts);
  }

  async look(): Promise<void> {
    const { setup } = this;
    const { installation, parts } = setup;
    const seen = new Map(KINDS.map((kind) => [kind, parts[kind].stream.highest]));
    const lostKinds = (): Kind[] =>
      KINDS.filter((kind) => (parts[kind].stream.info?.state.last_seq ?? -1) < seen.get(kind)!);
    const isNewer = ({ facts }: NonNullable<Found>): boolean =>
      !installation.facts.epochs.some(({ id }) => id === epochOf(facts));
    const isSound = (found: Found): found is NonNullable<Found> =>
      found !== undefined &&
      (isNewer(found) || (epochOf(found.facts) === installation.epoch && lostKinds().length === 0));
    let { doubts } = this;
    let found = await setup.survey();
    if (!isSound(found)) {
      doubts = ++this.doubts;
      await pause(this.clock, CONFIRM_MS);
      found = await setup.survey();
    }
    const facts = isSound(found) ? found.facts : await this.mend(found, lostKinds());
    if (facts.id !== installation.facts.id && !setup.isOwn(facts)) {
      this.doubts++;
      throw new StorageError((this.problem = `NATS now holds another installation, ${facts.id}`));
    }
    const isNewEpoch = epochOf(facts) !== installation.epoch;
    if (isNewEpoch) {
      doubts = ++this.doubts;
      // Another process may have written the record, and died before it made the streams.
      await setup.align(facts, true);
      await setup.survey();
    }
    installation.facts = facts;
    setup.noteRetention(facts);
    for (const { stream, space } of Object.values(parts)) {
      if (isNewEpoch) [stream.highest, stream.seenAtMs] = [0, 0];
      if (isNewEpoch) space.forgetCount();
      stream.note(stream.info?.state.last_seq ?? 0, Date.parse(stream.info?.ts ?? "") || this.clock.now());
    }
    this.problem = undefined;
    this.cleared = doubts;
    if (isNewEpoch) {
      this.changedAtMs = this.clock.monotonic();
      const { id, cause, lost } = facts.epochs.at(-1)!;
      this.log.error({ epoch: id, cause: cause || "wiped", lost }, "the stored history has changed");
      installation.newEpochs.notify();
    }
    this.looks.notify();
  }

  private mend(found: Found, lost: Kind[]): Promise<Facts> {
    const cause = found || this.setup.parts.operations.stream.info ? "rewound" : "wiped";
    const problem = `the store was ${cause}, and is not mended yet`;
    if (!this.problem?.startsWith(problem)) this.problem = problem;
    return this.setup.mend(found, cause, lost).catch((error: unknown) => {
      const stuck = `${problem}: ${messageOf(error)}`;
      if (stuck !== this.problem) this.log.warn({ reason: messageOf(error) }, "the store cannot be mended yet");
      this.problem = stuck;
      throw error;
    });
  }
}
