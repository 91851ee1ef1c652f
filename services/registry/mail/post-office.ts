import type { MessageInitShape } from "@bufbuild/protobuf";
import { LRUCache } from "lru-cache";
import { Changes, KeyedChanges } from "../../../core/changes.ts";
import { every } from "../../../core/clock.ts";
import { FleetError, quote } from "../../../core/errors.ts";
import { checkFormat, STORE_FORMAT } from "../../../core/format.ts";
import { type Letter, MailIndex } from "../../../core/mail/mail-index.ts";
import { decode, encode } from "../../../core/wire.ts";
import { MailBodySchema, MailEntrySchema, type Posted } from "../../../proto/gen/fleetcall/store/v1/messages_pb.ts";
import type { Message } from "../../../proto/gen/fleetcall/v1/messages_pb.ts";
import type { Follower } from "../../bus/follower.ts";
import { type Entry, maybeStored } from "../../bus/jetstream.ts";
import { subjects } from "../../bus/subjects.ts";
import { onceLoaded } from "../../requests.ts";
import type { Platform } from "../../service.ts";

const INLINE_CHARS = 4096;
const CACHE_CHARS = 16 * 2 ** 20;
const TIDY_MS = 60_000;

/** By the sequence of their entries. */
type Cache = LRUCache<number, Posted>;

export const cursorAt = (sequence: number): string => `ml-${sequence}`;

export function readCursor(cursor: string): number {
  if (/^ml-\d{1,15}$/.test(cursor)) return Number(cursor.slice(3));
  throw new FleetError("invalid_argument", `${quote(cursor)} is not a cursor. Pass the cursor of a message.`);
}

export const charsOf = ({ content, to }: Message): number =>
  512 + content!.text.length + content!.dataJson.length + to.join().length;

/** One tenant's mail: its log in storage, and this registry's index of it. */
export class PostOffice {
  readonly index: MailIndex;
  /** A message has come for anyone, or for one name. */
  readonly arrivals = new Changes();
  readonly deliveries = new KeyedChanges();
  private readonly subject: string;
  private follower!: Follower;
  /** An entry that cannot be read. Nothing is served past it. */
  private fault: Error | undefined;

  constructor(
    private readonly platform: Platform,
    private readonly tenant: string,
    private readonly cache: Cache,
  ) {
    this.index = new MailIndex(platform.clock);
    this.subject = subjects.messages(tenant);
  }

  /** The index has everything up to this sequence. */
  get position(): number {
    return this.follower.position;
  }

  async load(): Promise<this> {
    const { storage, clock, settings } = this.platform;
    const end = await storage.messages.replay(this.subject, (entry) => this.apply(entry));
    this.follower = storage.messages.follow(this.subject, end, (entry) => this.apply(entry));
    const tidy = (): void => this.index.forgetBefore(clock.now() - settings.keepMessages);
    every(clock, Math.min(TIDY_MS, settings.keepMessages), tidy);
    return this;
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
    const { text, dataJson } = content;
    if (text.length + dataJson.length <= INLINE_CHARS) return this.append({ case: "posted", value: posted });
    const body = encode(MailBodySchema, { format: STORE_FORMAT, text, dataJson });
    const bodySequence = await this.platform.storage.messages.append(subjects.messageBodies(this.tenant), body);
    const message = { ...posted.message!, content: { ...content, text: "", dataJson: "" } };
    await this.append({ case: "posted", value: { ...posted, message, bodySequence } });
  }

  /** Resolves once the entry is stored and in the index. */
  async append(entry: MessageInitShape<typeof MailEntrySchema>["entry"]): Promise<void> {
    const bytes = encode(MailEntrySchema, { format: STORE_FORMAT, entry });
    const sequence = await maybeStored(this.platform.storage.messages.append(this.subject, bytes));
    if (this.position < sequence) await maybeStored(this.catchUp());
  }

  /** A letter's message, or nothing if storage has let go of it. */
  async open({ sequence }: Letter): Promise<Message | undefined> {
    const read = async (subject: string, at: number): Promise<Uint8Array | undefined> => {
      const entry = await this.platform.storage.messages.next(subject, at - 1);
      return entry?.sequence === at ? entry.bytes : undefined;
    };
    let posted = this.cache.get(sequence);
    if (!posted) {
      const bytes = await read(this.subject, sequence);
      if (!bytes) return undefined;
      this.remember(sequence, (posted = decode(MailEntrySchema, bytes).entry.value as Posted));
    }
    const message = { ...posted.message!, cursor: cursorAt(sequence) };
    if (posted.bodySequence === 0) return message;
    const body = await read(subjects.messageBodies(this.tenant), posted.bodySequence);
    if (!body) return undefined;
    const { text, dataJson } = checkFormat(decode(MailBodySchema, body), "A message");
    return { ...message, content: { ...message.content!, text, dataJson } };
  }

  private remember(sequence: number, posted: Posted): void {
    this.cache.set(sequence, { ...posted, recipients: [] });
  }

  private apply({ sequence, bytes }: Entry): void {
    try {
      const { entry } = checkFormat(decode(MailEntrySchema, bytes), "A message");
      if (entry.case === "marked") this.index.mark(entry.value);
      if (entry.case !== "posted" || !this.index.post(sequence, entry.value)) return;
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
  private readonly loading = new Map<string, Promise<PostOffice>>();
  private readonly loaded = new Map<string, PostOffice>();
  private readonly cache: Cache = new LRUCache({
    maxSize: CACHE_CHARS,
    sizeCalculation: ({ message }) => charsOf(message!),
  });

  constructor(private readonly platform: Platform) {}

  /** It may be a moment behind another registry's writes. */
  async of(tenant: string): Promise<PostOffice> {
    const office = this.loaded.get(tenant) ?? (await onceLoaded(this.platform.clock, "the mail", this.load(tenant)));
    return office.ifSound();
  }

  async current(tenant: string): Promise<PostOffice> {
    return (await this.of(tenant)).catchUp();
  }

  private load(tenant: string): Promise<PostOffice> {
    if (!this.loading.has(tenant)) {
      const loading = new PostOffice(this.platform, tenant, this.cache).load();
      this.loading.set(tenant, loading);
      loading.then(
        (office) => this.loaded.set(tenant, office),
        () => this.loading.delete(tenant),
      );
    }
    return this.loading.get(tenant)!;
  }
}
