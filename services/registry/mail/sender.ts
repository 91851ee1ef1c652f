import { createHash, randomBytes } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { FleetError, quote } from "../../../core/errors.ts";
import { isSameJson } from "../../../core/json.ts";
import { checkLimit, checkTextLimit } from "../../../core/limits.ts";
import { ADDRESSES_KEPT, readContent, readRoom } from "../../../core/mail/content.ts";
import type { Letter, MailIndex } from "../../../core/mail/mail-index.ts";
import { checkSealedRecipients, haveSameNames, isSealedId, SEALED_ID_PREFIX } from "../../../core/mail/sealed.ts";
import { encode } from "../../../core/wire.ts";
import { type Posted, PostedSchema } from "../../../proto/gen/fleetcall/store/v1/messages_pb.ts";
import {
  type ResolveRecipientsRequest,
  type SendMessageRequest,
  SendMessageRequestSchema,
} from "../../../proto/gen/fleetcall/v1/messages_pb.ts";
import { readSpan } from "../../requests.ts";
import type { Platform } from "../../service.ts";
import { type Addresses, type Correspondent, noSuchMessage, takesPart } from "./addresses.ts";
import type { PostOffice } from "./post-office.ts";
import { isAmong, type Rooms } from "./rooms.ts";

const THREAD_WINDOW_MS = 3_600_000;
const FULL_NAMED = 10;
const MOST_SELECTORS = 16;

const digest = (data: string | Uint8Array): string => createHash("sha256").update(data).digest("hex").slice(0, 24);

/** A repeat of a sealed message is encrypted anew, perhaps for other members, so its `bodyDigest` counts in place of those. */
function fingerprintOf(request: SendMessageRequest): string {
  const content = request.content!;
  const stable = content.sealed.length > 0 && { content: { ...content, sealed: new Uint8Array(0) }, sealedFor: [] };
  return digest(encode(SendMessageRequestSchema, stable ? { ...request, ...stable } : request));
}

/** The id that an idempotency key gives a clear message, and a sealed one. */
function idsFor({ principal }: Correspondent, key: string): { clear: string; sealed: string } {
  const hex = key === "" ? randomBytes(12).toString("hex") : digest(JSON.stringify([principal.name, key]));
  return { clear: `msg-${hex}`, sealed: SEALED_ID_PREFIX + hex };
}

function checkSealing({ content, idempotencyKey, sealedFor }: SendMessageRequest): void {
  const { sealed, replyTo } = content!;
  checkSealedRecipients(sealedFor.length);
  if (sealed.length > 0 && idempotencyKey === "")
    throw new FleetError("invalid_argument", "A sealed message needs an idempotency key, which its id is made from.");
  if (sealed.length > 0 || !isSealedId(replyTo)) return;
  const cause = `${quote(replyTo)} is sealed, so a reply must be sealed too. Nothing was sent.`;
  throw new FleetError("invalid_argument", `${cause} Upgrade this client: it does not seal messages.`);
}

/** Where a message goes. */
interface Delivery {
  /** As given, or else as they follow from the message that it answers. */
  to: readonly string[];
  room: string;
  recipients: string[];
  answered: Letter | undefined;
}

/** Checks a message and stores it. Every refusal comes before the write, so a message that is in the log counts. */
export class Sender {
  /** How many writes are under way to each inbox and thread, so that a burst cannot pass their limits. */
  private readonly underWay = new Map<string, number>();

  constructor(
    private readonly platform: Platform,
    private readonly addresses: Addresses,
    private readonly rooms: Rooms,
  ) {}

  async send(office: PostOffice, sender: Correspondent, asked: SendMessageRequest): Promise<Letter> {
    const { limits } = this.platform.settings;
    checkTextLimit(limits, "selectorBytes", asked.to.join());
    const request = { ...asked, content: readContent(asked.content, limits, asked.sealedFor.length), llmReasoning: "" };
    checkSealing(request);
    const ids = idsFor(sender, request.idempotencyKey);
    const id = request.content.sealed.length > 0 ? ids.sealed : ids.clear;
    const earlier = (): Letter | undefined => office.index.get(ids.clear) ?? office.index.get(ids.sealed);
    const fingerprint = fingerprintOf(request);
    const attempt = async (): Promise<{ stored: Promise<void> } | undefined> => {
      if (earlier()) return undefined;
      const posted = await this.draft(office.index, sender, request, id, fingerprint);
      return { stored: this.store(office, posted, this.checkRoom(office.index, sender, posted)) };
    };
    // Only a refusal needs the latest from storage: what it misses may have just come through another registry.
    const started = await attempt().catch(() => office.catchUp().then(attempt));
    await started?.stored;
    if (started) this.audit(sender, asked, office.index.get(id)!);
    const letter = office.index.get(id) ?? earlier()!;
    if (letter.fingerprint === fingerprint) return letter;
    // Data counts by its value, so the request is tried with the data as it was first written.
    const { dataJson = "" } = (await office.open(letter))?.content ?? {};
    const respelled = { ...request, content: { ...request.content, dataJson } };
    if (isSameJson(dataJson, request.content.dataJson) && letter.fingerprint === fingerprintOf(respelled))
      return letter;
    const used = `The idempotency key ${quote(request.idempotencyKey)} already sent ${letter.id}`;
    throw new FleetError("conflict", `${used}, with other arguments. Use a new key for a new message.`);
  }

  /** Where a sealed message would go. Resolves to nothing if its idempotency key has sent a message already. */
  async deliveryOfSealed(
    index: MailIndex,
    sender: Correspondent,
    { to, replyTo, idempotencyKey }: ResolveRecipientsRequest,
  ): Promise<Delivery | undefined> {
    checkTextLimit(this.platform.settings.limits, "selectorBytes", to.join());
    if (Object.values(idsFor(sender, idempotencyKey)).some((id) => index.get(id))) return undefined;
    const delivery = await this.deliveryOf(index, sender, to, replyTo);
    checkSealedRecipients(delivery.recipients.length);
    return delivery;
  }

  private async deliveryOf(
    index: MailIndex,
    sender: Correspondent,
    given: readonly string[],
    replyTo: string,
  ): Promise<Delivery> {
    const answered = replyTo === "" ? undefined : await this.answerable(index, sender, replyTo);
    const partners = !answered
      ? []
      : answered.address === sender.name
        ? [...answered.marks.keys()]
        : [answered.address];
    const to = given.length > 0 ? given : answered?.room ? [answered.room] : partners;
    const { room, recipients } = await this.resolve(sender, to, partners);
    checkLimit(this.platform.settings.limits, "targets", recipients.length);
    sender.principal.checkTargets(recipients.length);
    return { to, room, recipients, answered };
  }

  private async draft(
    index: MailIndex,
    sender: Correspondent,
    { to: given, content, expiresInMs, sealedFor }: SendMessageRequest,
    messageId: string,
    fingerprint: string,
  ): Promise<Posted> {
    const { clock, store } = this.platform;
    const { keepMessages } = store.retention;
    const lifeMs = Math.min(readSpan("expires_in", expiresInMs ?? keepMessages), keepMessages);
    const { to, room, recipients, answered } = await this.deliveryOf(index, sender, given, content!.replyTo);
    if (content!.sealed.length > 0 && !haveSameNames(recipients, sealedFor))
      throw new FleetError("conflict", "The recipients changed while the message was being sealed. Nothing was sent.");
    const { name: from } = sender.principal;
    const sentAtMs = clock.now();
    const message = {
      messageId,
      threadId: answered?.thread ?? messageId,
      from,
      deviceId: sender.name === from ? "" : sender.name,
      to: room ? [room] : to.slice(0, ADDRESSES_KEPT),
      room,
      content,
      sentAtMs,
      expiresAtMs: sentAtMs + lifeMs,
    };
    return create(PostedSchema, { message, recipients, fingerprint });
  }

  private async answerable(index: MailIndex, sender: Correspondent, id: string): Promise<Letter> {
    const letter = index.get(id);
    if (letter && (sender.readsAll || takesPart(sender, letter))) return letter;
    const readsRoom = letter?.room && !sender.principal.grants.narrowed;
    if (readsRoom && isAmong(await this.rooms.members(sender, letter.room), sender)) return letter;
    throw noSuchMessage(id);
  }

  private async resolve(
    sender: Correspondent,
    to: readonly string[],
    partners: readonly string[],
  ): Promise<{ room: string; recipients: string[] }> {
    const [first] = to;
    if (first === undefined) throw new FleetError("invalid_argument", "Say whom the message is for, in to.");
    if (to.filter((address) => address.includes("(")).length > MOST_SELECTORS)
      throw new FleetError("limit_exceeded", `The limit for one message is ${MOST_SELECTORS} selectors.`);
    if (!to.some((address) => address.startsWith("#")))
      return { room: "", recipients: this.addresses.resolve(sender, to, partners) };
    if (to.length > 1) throw new FleetError("invalid_argument", "A message to a room can have no other address.");
    const room = readRoom(first);
    return { room, recipients: await this.rooms.recipients(sender, room) };
  }

  /** Returns the keys under which the write counts while it is under way. */
  private checkRoom(index: MailIndex, { principal, name }: Correspondent, { message, recipients }: Posted): string[] {
    const { clock, settings } = this.platform;
    const { inboxMessages, threadMessages } = settings.limits;
    const { threadId, room, content } = message!;
    const keyOf = (what: string): string => `${principal.tenant} ${what}`;
    const coming = (what: string): number => this.underWay.get(keyOf(what)) ?? 0;
    checkLimit(settings.limits, "messageCopies", index.copies + recipients.length);
    // One member who has gone must not silence a room.
    const inboxes = room ? [] : recipients;
    const full = inboxes.filter((each) => index.unreadDirect(each) + coming(each) >= inboxMessages);
    if (full.length > 0) {
      const whose = `${full.slice(0, FULL_NAMED).join(", ")}${full.length > FULL_NAMED ? ", …" : ""}`;
      const limit = `The limit for one inbox is ${inboxMessages} unread messages, and it is full for ${whose}.`;
      throw new FleetError("limit_exceeded", `${limit} Nothing was sent to anyone.`);
    }
    if (content!.replyTo === "") return inboxes.map(keyOf);
    const sinceMs = clock.now() - THREAD_WINDOW_MS;
    const recent = index.repliesIn(threadId).filter(({ address, sentAtMs }) => address === name && sentAtMs > sinceMs);
    if (recent.length + coming(`${threadId} ${name}`) < threadMessages)
      return [...inboxes, `${threadId} ${name}`].map(keyOf);
    const limit = `The limit for one sender in one thread is ${threadMessages} replies an hour, so nothing was sent.`;
    throw new FleetError("limit_exceeded", `${limit} This looks like a loop: stop replying, and tell a person.`);
  }

  private async store(office: PostOffice, posted: Posted, keys: string[]): Promise<void> {
    const { underWay } = this;
    for (const key of keys) underWay.set(key, (underWay.get(key) ?? 0) + 1);
    try {
      await office.post(posted);
    } finally {
      for (const key of keys) {
        if (underWay.get(key) === 1) underWay.delete(key);
        else underWay.set(key, underWay.get(key)! - 1);
      }
    }
  }

  private audit({ principal }: Correspondent, { to, llmReasoning }: SendMessageRequest, { id, marks }: Letter): void {
    const facts = { selector: to.join(", "), subject: id, targets: marks.size, llmReasoning };
    this.platform.audit.record(principal, { action: "send_message", ...facts });
  }
}
