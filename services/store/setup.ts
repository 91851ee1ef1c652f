import { create } from "@bufbuild/protobuf";
import type { Logger } from "pino";
import type { Clock } from "../../core/clock.ts";
import { parseDuration } from "../../core/duration.ts";
import { FleetError } from "../../core/errors.ts";
import { STORE_FORMAT } from "../../core/format.ts";
import { formatSize } from "../../core/size.ts";
import { InstallationSchema } from "../../proto/gen/fleetcall/store/v1/store_pb.ts";
import type { Bus } from "../bus/bus.ts";
import { firstLeaseHeard } from "../bus/leases.ts";
import type { Settings } from "../settings.ts";
import { type AccountLimits, limitsFor, readAccount, requireStreams } from "./account-limits.ts";
import type { Disk } from "./disk.ts";
import {
  adminHashOf,
  type Facts,
  FIRST_EPOCH,
  type Installation,
  randomId,
  withNewEpoch,
  withTrimmed,
} from "./installation.ts";
import { StorageError } from "./jetstream.ts";
import {
  alignStream,
  budgetsFor,
  firstSizeFor,
  keepMsOf,
  type Kind,
  KINDS,
  layoutOf,
  sizeWithLargestShare,
  subjectsOf,
} from "./layout.ts";
import { FIRST_RETENTION, type Retention } from "./retention.ts";
import { deleteProbes, sizeThatFits, withSizingLock } from "./sizing.ts";
import type { Space } from "./space.ts";
import type { Stream } from "./stream.ts";

/** A cluster takes a moment to count freed room, so a size that seems not to fit is tried this often. */
const MOST_MISFITS = 7;
const MENDED_ELSEWHERE = "another process is mending the store";

export type StoreSettings = Pick<Settings, "natsFolder" | "diskReserve" | "replicas"> &
  Partial<Pick<Settings, "adminToken" | "previousAdminToken" | "storeSize" | keyof Retention>>;

export type Parts = Record<Kind, { stream: Stream; space: Space }>;

/** The installation's record as it is stored, if it is. */
export type Found = Awaited<ReturnType<Installation["read"]>>;

const sumOf = (numbers: number[]): number => numbers.reduce((sum, each) => sum + each, 0);

function foreignError({ id }: Facts): FleetError {
  const cause = `This NATS account holds the running installation ${id}, whose FLEETCALL_ADMIN_TOKEN differs from this one.`;
  const second = "A second installation needs a NATS account of its own.";
  const change = "To change the token, stop all services first, or pass the old one as FLEETCALL_PREVIOUS_ADMIN_TOKEN.";
  return new FleetError("conflict", `${cause} ${second} ${change}`);
}

/** Makes the installation's record and its streams, and keeps the streams in line with the record. */
export class Setup {
  readonly retention = Object.fromEntries(
    Object.entries(FIRST_RETENTION).map(([name, text]) => [name, parseDuration(text)]),
  ) as Retention;
  private misfits = 0;
  private readonly id = randomId();

  constructor(
    readonly parts: Parts,
    readonly installation: Installation,
    private readonly disk: Disk,
    private readonly bus: Bus,
    private readonly settings: StoreSettings,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {}

  async open(restored: boolean, hasLock = false): Promise<void> {
    const { settings, installation } = this;
    await this.disk.look();
    let found = await this.survey();
    if (
      found &&
      !this.isOwn(found.facts, settings.previousAdminToken) &&
      (await firstLeaseHeard(this.bus, this.clock))
    ) {
      // They may be processes that have just brought in the same new token.
      found = await this.survey();
      if (found && !this.isOwn(found.facts, settings.previousAdminToken)) throw foreignError(found.facts);
    }
    this.noteRetention(found?.facts);
    let facts = found?.facts ?? this.firstFacts();
    if (restored)
      facts = this.withBreak({ ...facts, sizeBytes: this.hasBudgets(facts) ? facts.sizeBytes : 0 }, "restored", []);
    for (const kind of KINDS) {
      const { keep } = layoutOf(kind).log ?? {};
      const { info } = this.parts[kind].stream;
      // Readers tell by the retention what may have expired, so they must know of what expired under a shorter one.
      if (keep && info && (settings[keep] ?? 0) > keepMsOf(info))
        facts = withTrimmed(facts, kind, "*", info.state.first_seq - 1);
    }
    for (const name of Object.keys(FIRST_RETENTION) as (keyof Retention)[])
      this.retention[name] = settings[name] ?? this.retention[name];
    const adminHash = settings.adminToken === undefined ? facts.adminHash : adminHashOf(facts.id, settings.adminToken);
    const resized = settings.storeSize !== undefined && settings.storeSize !== facts.sizeBytes;
    if (resized || facts.sizeBytes === 0 || KINDS.some((kind) => !(kind in facts.budgets))) {
      if (!hasLock) return this.alone(() => this.open(restored, true));
      facts = await this.withSize(facts, settings.storeSize);
    }
    facts = { ...facts, adminHash, keepOfflineMs: this.retention.keepOffline };
    if (!(await this.setUp(facts, found))) return this.open(restored, hasLock);
    installation.facts = facts;
  }

  /** The record is read first, so that the streams are seen as they were no earlier than it. */
  async survey(): Promise<Found> {
    const found = await this.installation.read();
    await Promise.all(Object.values(this.parts).map(({ space }) => space.measure()));
    return found;
  }

  /** Begins a new epoch after a loss, and makes again what is missing. */
  async mend(found: Found, cause: string, lost: Kind[]): Promise<Facts> {
    const write = async (facts: Facts): Promise<Facts> => {
      if (await this.setUp(facts, found)) return facts;
      throw new StorageError(MENDED_ELSEWHERE);
    };
    const facts = this.withBreak(this.installation.facts, cause, lost);
    if (found) return write(facts);
    return this.alone(async () => {
      if (await this.installation.read()) throw new StorageError(MENDED_ELSEWHERE);
      return write(await this.withSize(facts, undefined));
    });
  }

  private async limits(): Promise<AccountLimits> {
    return limitsFor(await readAccount(this.bus), this.settings.replicas);
  }

  private async alone<Value>(work: () => Promise<Value>): Promise<Value> {
    requireStreams(await this.limits(), 0);
    return withSizingLock(this.bus, this.clock, { owner: this.id, replicas: this.settings.replicas }, work);
  }

  private withBreak(facts: Facts, cause: string, lost: Kind[]): Facts {
    const kept = KINDS.map((kind) => [kind, this.parts[kind].stream.info?.state.last_seq ?? 0] as const);
    return withNewEpoch(facts, { cause, lost, beganAtMs: this.clock.now(), kept: Object.fromEntries(kept) });
  }

  private firstFacts(): Facts {
    const epoch = { id: this.parts.operations.stream.info ? FIRST_EPOCH : randomId(), beganAtMs: this.clock.now() };
    return create(InstallationSchema, { format: STORE_FORMAT, id: randomId() + randomId(), epochs: [epoch] });
  }

  isOwn({ id, adminHash }: Facts, previousToken?: string): boolean {
    const { adminToken } = this.settings;
    if (adminToken === undefined || adminHash === "") return true;
    return [adminToken, previousToken].some((token) => token !== undefined && adminHashOf(id, token) === adminHash);
  }

  /** Whether the streams that there are have reserved their budgets. */
  private hasBudgets({ budgets }: Facts): boolean {
    return KINDS.every((kind) => (this.parts[kind].stream.info?.config.max_bytes ?? Infinity) >= (budgets[kind] ?? 0));
  }

  /** A size that was asked for must fit. Any other is lowered to what NATS and its disk have. */
  private async withSize(facts: Facts, askedBytes: number | undefined): Promise<Facts> {
    const infos = KINDS.flatMap((kind) => this.parts[kind].stream.info ?? []);
    const heldBytes = sumOf(infos.map(({ state }) => state.bytes));
    const reservedBytes = sumOf(infos.map(({ config }) => Math.max(0, config.max_bytes)));
    const onDisk = Math.max(2 ** 26, Math.floor(2 * heldBytes + 0.75 * this.disk.spareBytes));
    await deleteProbes(this.bus);
    const limits = await this.limits();
    const own = infos.filter(({ config }) => limits.counts(config.num_replicas)).length;
    // The lock is the store's own too.
    requireStreams(limits, limits.streams - own - 1);
    const held = (kind: Kind): number =>
      askedBytes !== undefined && layoutOf(kind).dropsOldest ? 0 : (this.parts[kind].stream.info?.state.bytes ?? 0);
    const budgetsOf = (bytes: number): Record<string, number> => budgetsFor(bytes, held, limits.streamBytes);
    const inStreams = Math.max(2 * heldBytes, sizeWithLargestShare(limits.streamBytes));
    const wantedBytes = askedBytes ?? (facts.sizeBytes || Math.min(firstSizeFor(heldBytes), onDisk, inStreams));
    // What a cap for each stream cuts off the budgets needs no room.
    const neededBytes = Math.min(wantedBytes, KINDS.length + sumOf(Object.values(budgetsOf(wantedBytes))));
    const fittingBytes = await sizeThatFits(this.bus, neededBytes, reservedBytes, this.settings.replicas, limits);
    const sizeBytes = fittingBytes < neededBytes ? fittingBytes : Math.max(fittingBytes, wantedBytes);
    if (askedBytes !== undefined && sizeBytes < askedBytes) {
      const advice = "Lower FLEETCALL_STORE_SIZE, or raise max_file_store in NATS or the account's max_file.";
      const reason = `NATS has no room for a store of ${formatSize(askedBytes)}`;
      if (++this.misfits < MOST_MISFITS) throw new StorageError(reason, "full", advice);
      throw new FleetError("invalid_argument", `${reason}. ${advice}`);
    }
    const keptBytes = sumOf(KINDS.map(held));
    if (askedBytes !== undefined && askedBytes < keptBytes) {
      const cause = `The store holds ${formatSize(keptBytes)}, which does not fit in ${formatSize(askedBytes)}.`;
      throw new FleetError(
        "invalid_argument",
        `${cause} Raise FLEETCALL_STORE_SIZE, or use "fleetcall storage trim" first.`,
      );
    }
    return { ...facts, sizeBytes: askedBytes ?? sizeBytes, budgets: budgetsOf(askedBytes ?? sizeBytes) };
  }

  /** Stores the record if it has changed, and then makes the streams follow it. False if another process came first. */
  private async setUp(facts: Facts, found: Found): Promise<boolean> {
    const { installation } = this;
    if (JSON.stringify(facts) !== JSON.stringify(found?.facts)) {
      if (!this.parts.installation.stream.info) await this.alignOne("installation", facts, await this.limits());
      const written = await installation.write(facts, found?.revision ?? 0).catch(async (error: unknown) => {
        if (error instanceof StorageError && error.trouble === "full") await this.dropOldestEvents();
        throw error;
      });
      if (!written) return false;
    }
    await this.parts.installation.space.measure();
    await this.align(facts, false);
    installation.announce();
    return true;
  }

  /** Caps that go down come first, since NATS grants those that go up only from what is not reserved. */
  async align(facts: Facts, missingOnly: boolean): Promise<void> {
    const growth = (kind: Kind): number =>
      facts.budgets[kind]! - Math.max(0, this.parts[kind].stream.info?.config.max_bytes ?? 0);
    const limits = await this.limits();
    for (const kind of KINDS.toSorted((one, other) => growth(one) - growth(other))) {
      if (!missingOnly || !(await this.parts[kind].stream.describe())) await this.alignOne(kind, facts, limits);
    }
  }

  private async alignOne(kind: Kind, { budgets }: Facts, { streamBytes }: AccountLimits): Promise<void> {
    const { info } = this.parts[kind].stream;
    const { log, keepMs = Infinity } = layoutOf(kind);
    const wanted = {
      budgetBytes: budgets[kind]!,
      mostBytes: streamBytes,
      keepMs: log ? this.retention[log.keep] : keepMs,
      replicas: this.settings.replicas,
    };
    await alignStream(this.bus, kind, info, wanted).catch(async (error: unknown) => {
      if (!(error instanceof StorageError && error.trouble === "full")) throw error;
      await deleteProbes(this.bus);
      if (!info) throw error;
      if (info.config.num_replicas < wanted.replicas) {
        const advice = "Raise the account's max_file, or lower FLEETCALL_STORE_SIZE or FLEETCALL_REPLICAS.";
        throw new StorageError(
          `NATS has no room for ${wanted.replicas} replicas of ${info.config.name}`,
          "full",
          advice,
        );
      }
      // The store itself still keeps such a stream within its budget.
      this.log.warn({ stream: info.config.name, reason: error.reason }, "a stream could not be given its cap");
    });
  }

  noteRetention(facts: Facts | undefined): void {
    this.retention.keepOffline = facts?.keepOfflineMs || this.retention.keepOffline;
    for (const kind of KINDS) {
      const [{ log }, { info }] = [layoutOf(kind), this.parts[kind].stream];
      if (log && info) this.retention[log.keep] = keepMsOf(info);
    }
  }

  /** For a NATS that was filled to its limit before the streams had budgets, and has no room even for the record. */
  private async dropOldestEvents(): Promise<void> {
    const { stream } = this.parts.events;
    const { first_seq: first = 0, last_seq: last = 0 } = stream.info?.state ?? {};
    if (last > 0) await stream.purge(subjectsOf("events"), first + Math.floor((last - first) / 10));
  }
}
