import type { MessageInitShape } from "@bufbuild/protobuf";
import { LRUCache } from "lru-cache";
import { Changes, KeyedChanges } from "../../../core/changes.ts";
import { every } from "../../../core/clock.ts";
import type { FleetError } from "../../../core/errors.ts";
import { checkFormat, STORE_FORMAT } from "../../../core/format.ts";
import { type Letter, MailIndex } from "../../../core/mail/mail-index.ts";
import { decode, encode } from "../../../core/wire.ts";
import { MailBodySchema, MailEntrySchema, type Posted } from "../../../proto/gen/fleetcall/store/v1/messages_pb.ts";
import type { Message } from "../../../proto/gen/fleetcall/v1/messages_pb.ts";
import { type Place, placeAfter, placeIn } from "../../store/cursor.ts";
import { readAgainError } from "../../store/cursor-log.ts";
import type { Follower } from "../../store/follower.ts";
import { trimmedThrough } from "../../store/installation.ts";
import { type Entry, mayHaveHappened, sequenceOf } from "../../store/jetstream.ts";
import { subjects } from "../../bus/subjects.ts";
import { onceLoaded } from "../../requests.ts";
import type { Platform } from "../../service.ts";

const INLINE_CHARS = 4096;
const CACHE_CHARS = 16 * 2 ** 20;
const TIDY_MS = 60_000;
const NO_BODY = { text: "", dataJson: "", sealed: new Uint8Array(0) };

/** By the sequence of their entries. */
type Cache = LRUCache<number, Posted>;

export const charsOf = ({ content, to }: Message): number =>
  512 + content!.text.length + content!.dataJson.length + content!.sealed.length + to.join().length;

/** One tenant's mail: its log in storage, and this registry's index of it. */
export class PostOffice {
  readonly index: MailIndex;
  /** A message has come for anyone, or for one name. */
  readonly arrivals = new Changes();
  readonly deliveries = new KeyedChanges();
  private readonly subject: string;
  private readonly follower: Follower;
  private readonly stopTidying: () => void;
  private readonly trimmed: number;
  private readonly epoch: string;
  /** An entry that cannot be read, or a history that has changed. Nothing is served past it. */
  private fault: Error | undefined;

  constructor(
    private readonly platform: Platform,
    private readonly tenant: string,
    private readonly cache: Cache,
  ) {
    const { store, clock } = platform;
    const subject = (this.subject = subjects.messages(tenant));
    this.index = new MailIndex(clock);
    this.epoch = store.installation.epoch;
    this.trimmed = trimmedThrough(store.installation.facts, "messages", tenant);
    this.follower = store.messages.follow(subject, this.trimmed, (entry) => this.apply(entry));
    const tidy = (): void => this.index.forgetBefore(clock.now() - store.retention.keepMessages);
    this.stopTidying = every(clock, Math.min(TIDY_MS, store.retention.keepMessages), tidy);
  }

  /** The index has everything up to here. */
  get place(): Place {
    return { after: this.position, skip: 0, atMs: this.follower.asOfMs, epoch: this.epoch };
  }

  get position(): number {
    return this.follower.position;
  }

  /** Whether the index holds mail that the store no longer has. */
  get isOutdated(): boolean {
    const { facts, epoch } = this.platform.store.installation;
    return epoch !== this.epoch || trimmedThrough(facts, "messages", this.tenant) !== this.trimmed;
  }

  /** Throws `not_found` if mail after the cursor is missing. */
  async placeOf(cursor: string): Promise<Place> {
    const place = await this.platform.store.messages.placeOf(this.subject, cursor);
    this.ifSound();
    return place;
  }

  cursorAt(place: Place): string {
    return this.platform.store.messages.cursorAt(place);
  }

  /** Where a reader that was at `from` goes on: before the letter that it has not had, or else where the index was. */
  placeBefore(next: Letter | undefined, from: Place, end: Place): Place {
    return next ? placeIn(next, 0, end.epoch) : from.after > end.after ? from : end;
  }

  /** Its readers come back with their cursors, and find a new one. */
  close(): void {
    this.fault ??= readAgainError();
    this.follower.stop();
    this.stopTidying();
  }

  /** Resolves once the index has all that was stored before this call. */
  async catchUp(): Promise<this> {
    await this.follower.catchUp();
    return this.ifSound();
  }

  ifSound(): this {
    if (this.fault) throw this.fault;
    return this;
  }

  async post(posted: Posted): Promise<void> {
    const content = posted.message!.content!;
    const { text, dataJson, sealed } = content;
    if (text.length + dataJson.length + sealed.length <= INLINE_CHARS)
      return this.append({ case: "posted", value: posted });
    const body = encode(MailBodySchema, { format: STORE_FORMAT, text, dataJson, sealed });
    const written = await this.platform.store.messages.append(subjects.messageBodies(this.tenant), body);
    // A body by itself is no message, whether or not it was stored.
    if (written.state !== "stored") throw written.error;
    const message = { ...posted.message!, content: { ...content, ...NO_BODY } };
    await this.append({ case: "posted", value: { ...posted, message, bodySequence: written.sequence } });
  }

  /** Resolves once the entry is stored and in the index. */
  async append(entry: MessageInitShape<typeof MailEntrySchema>["entry"]): Promise<void> {
    const bytes = encode(MailEntrySchema, { format: STORE_FORMAT, entry });
    const urgent = entry?.case === "marked";
    const sequence = sequenceOf(await this.platform.store.messages.append(this.subject, bytes, { urgent }));
    try {
      await (this.position < sequence ? this.catchUp() : Promise.resolve(this.ifSound()));
    } catch (error) {
      throw mayHaveHappened(error);
    }
  }

  /** A letter's message, or nothing if storage has let go of it. */
  async open(letter: Letter): Promise<Message | undefined> {
    const { sequence } = letter;
    const read = async (subject: string, at: number): Promise<Uint8Array | undefined> => {
      const entry = await this.platform.store.messages.at(subject, at);
      this.ifSound();
      return entry?.bytes;
    };
    this.ifSound();
    let posted = this.cache.get(sequence);
    if (!posted) {
      const bytes = await read(this.subject, sequence);
      if (!bytes) return undefined;
      this.remember(sequence, (posted = decode(MailEntrySchema, bytes).entry.value as Posted));
    }
    const message = { ...posted.message!, cursor: this.cursorAt(placeAfter(letter, this.epoch)) };
    if (posted.bodySequence === 0) return message;
    const body = await read(subjects.messageBodies(this.tenant), posted.bodySequence);
    if (!body) return undefined;
    const { text, dataJson, sealed } = checkFormat(decode(MailBodySchema, body), "A message");
    return { ...message, content: { ...message.content!, text, dataJson, sealed } };
  }

  private remember(sequence: number, posted: Posted): void {
    this.cache.set(sequence, { ...posted, recipients: [] });
  }

  private apply({ sequence, bytes, storedAtMs }: Entry): void {
    try {
      const { entry } = checkFormat(decode(MailEntrySchema, bytes), "A message");
      if (entry.case === "marked") this.index.mark(entry.value);
      if (entry.case !== "posted" || !this.index.post(sequence, entry.value, storedAtMs)) return;
      this.remember(sequence, entry.value);
      for (const name of entry.value.recipients) this.deliveries.notify(name);
      this.arrivals.notify();
    } catch (error) {
      this.fault ??= error as Error;
    }
  }
}

/** Opens each tenant's mail when it is first asked for. */
export class PostOffices {
  private readonly offices = new Map<string, { office: PostOffice; loading: Promise<unknown> | undefined }>();
  private readonly cache: Cache = new LRUCache({
    maxSize: CACHE_CHARS,
    sizeCalculation: ({ message }) => charsOf(message!),
  });

  constructor(private readonly platform: Platform) {
    platform.store.history.looks.listen(() => {
      for (const [tenant, { office }] of this.offices) if (office.isOutdated) this.close(tenant);
    });
  }

  /** It may be a moment behind another registry's writes. */
  async of(tenant: string): Promise<PostOffice> {
    const { office, loading } = this.offices.get(tenant) ?? this.open(tenant);
    if (loading) await onceLoaded(this.platform.clock, "the mail", loading);
    return office.ifSound();
  }

  async current(tenant: string): Promise<PostOffice> {
    return (await this.of(tenant)).catchUp();
  }

  private open(tenant: string): { office: PostOffice; loading: Promise<unknown> | undefined } {
    const office = new PostOffice(this.platform, tenant, this.cache);
    const opened: ReturnType<PostOffices["open"]> = { office, loading: office.catchUp() };
    this.offices.set(tenant, opened);
    opened.loading!.then(
      () => (opened.loading = undefined),
      // A record that cannot be read will be no better next time.
      (error: unknown) =>
        (error as FleetError).code === "connection_error" && this.offices.get(tenant) === opened && this.close(tenant),
    );
    return opened;
  }

  private close(tenant: string): void {
    this.offices.get(tenant)?.office.close();
    this.offices.delete(tenant);
    this.cache.clear();
  }
}
