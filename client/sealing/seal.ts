// The sender's side. The control plane says who the recipients are, so its answer is checked against what was asked.
import { createHash } from "node:crypto";
import { FleetError, quote } from "../../core/errors.ts";
import { checkTextLimit, DEFAULT_LIMITS } from "../../core/limits.ts";
import { ADDRESSES_KEPT, readContent, readRoom } from "../../core/mail/content.ts";
import { haveSameNames, isSameKey, isSealedId, isWellFormedKey, SEALED_ID_PREFIX } from "../../core/mail/sealed.ts";
import { encode } from "../../core/wire.ts";
import {
  MessageService,
  type PublicKey,
  type PublishedKey,
  type ResolveRecipientsResponse,
  type SendMessageRequest,
} from "../../proto/gen/fleetcall/v1/messages_pb.ts";
import { SealedMessageSchema, SignedMessageSchema } from "../../proto/gen/fleetcall/v1/sealed_pb.ts";
import type { Caller } from "../connection/caller.ts";
import { harmless } from "../connection/plans.ts";
import { required } from "../discovery/discovery.ts";
import type { InboxOptions } from "../mail/types.ts";
import { bodyDigestOf, encrypt, type KeyPair, publicKeyOf, signatureOf } from "./cipher.ts";
import type { KeyFiles } from "./key-files.ts";
import type { HomeKeys } from "./keys.ts";
import { BODY_LIMITS, keyChange, openMessage, SEALED_FORMAT } from "./open.ts";

const refusal = (code: FleetError["code"], cause: string): FleetError =>
  new FleetError(code, `${cause} Nothing was sent.`, { sent: false });

/** The sender works it out itself, so that the control plane cannot give two messages one id. */
const idOf = (from: string, key: string): string =>
  SEALED_ID_PREFIX +
  createHash("sha256")
    .update(JSON.stringify([from, key]))
    .digest("hex")
    .slice(0, 24);

/** Who is in a room or matches a selector is the control plane's word. Names are not. */
function checkRecipients(to: readonly string[], { room, recipients }: ResolveRecipientsResponse): void {
  const names = recipients.map(({ name }) => name);
  const wantedRoom = to[0]?.startsWith("#") ? readRoom(to[0]) : "";
  const isOpen = wantedRoom !== "" || to.some((address) => address.includes("("));
  if (room !== wantedRoom || !(isOpen || haveSameNames(to, names)))
    throw refusal("conflict", "The control plane named other recipients than this message is for.");
}

const unusableKey = (name: string): FleetError =>
  refusal("invalid_argument", `The key of ${quote(name)} is not valid. Its owner must run "fleetcall keys reset".`);

/** age does not say which key it could not encrypt for. */
async function refuseUnusableKey(recipients: readonly PublishedKey[]): Promise<never> {
  for (const { name, key } of recipients)
    await encrypt(new Uint8Array(0), [key!]).catch(() => Promise.reject(unusableKey(name)));
  throw refusal("invalid_argument", 'This home\'s own key is not valid. Replace it with "fleetcall keys reset".');
}

/** Turns a clear request into a sealed one. */
export class Sealer {
  constructor(
    private readonly caller: Caller,
    private readonly files: KeyFiles,
    private readonly keys: HomeKeys,
  ) {}

  async seal(request: SendMessageRequest, options: InboxOptions): Promise<SendMessageRequest> {
    const content = readContent(request.content, BODY_LIMITS);
    checkTextLimit(DEFAULT_LIMITS, "selectorBytes", request.to.join());
    const resolved = await this.resolve(request, options);
    const sender = required(resolved.sender);
    if (request.inbox !== "" && sender.name !== request.inbox)
      throw refusal("conflict", "The control plane named another sender than this message is from.");
    const pair = await this.ownPair(sender, options);
    const messageId = idOf(resolved.from, request.idempotencyKey);
    // A repeat stores nothing, so it needs nobody's key, and is encrypted for the sender alone.
    const { to, threadId } = resolved.alreadySent
      ? { to: [], threadId: "" }
      : await this.addressesOf(request, resolved);
    const recipients = resolved.alreadySent ? [] : resolved.recipients;
    const [senderKey, sealedFor] = [publicKeyOf(pair), recipients.map(({ name }) => name)];
    const keys = recipients.map((each) => (each.name === sender.name ? senderKey : this.trustedKeyOf(each)));
    const message = encode(SealedMessageSchema, {
      format: SEALED_FORMAT,
      messageId,
      threadId: threadId || messageId,
      sender: sender.name,
      senderKey,
      to: resolved.room ? [resolved.room] : to.slice(0, ADDRESSES_KEPT),
      room: resolved.room,
      recipients: sealedFor,
      content,
      sealedAtMs: this.caller.clock.now(),
    });
    const signed = encode(SignedMessageSchema, { message, signature: signatureOf(message, pair) });
    const sealed = await encrypt(signed, [...keys, senderKey]).catch(() => refuseUnusableKey(recipients));
    const bodyDigest = bodyDigestOf(messageId, content.text, content.dataJson, pair);
    return { ...request, content: { ...content, text: "", dataJson: "", sealed }, sealedFor, bodyDigest };
  }

  private resolve(
    { to, content, idempotencyKey, inbox }: SendMessageRequest,
    options: InboxOptions,
  ): Promise<ResolveRecipientsResponse> {
    const request = { to, replyTo: content!.replyTo, idempotencyKey, inbox };
    return this.caller.run(harmless(options), (attempt) =>
      attempt.client(MessageService).resolveRecipients(request, attempt.options),
    );
  }

  private async ownPair(sender: PublishedKey, options: InboxOptions): Promise<KeyPair> {
    const pair = await this.keys.pairFor(sender, options).catch((error: unknown) => {
      // Whatever became of the key, the message has not left.
      if (error instanceof FleetError && error.details.sent) error.details.sent = false;
      throw error;
    });
    if (pair) return pair;
    const cause = `The key that is published for ${sender.name} is not in ${this.files.pathOfPair(sender.name)}.`;
    throw refusal(
      "conflict",
      `${cause} Copy that file from the home that has it, or replace it with "fleetcall keys reset".`,
    );
  }

  /** For a reply to a sealed message, the thread and the addresses that were left out come from what its sender signed. */
  private async addressesOf(
    { to: given, content }: SendMessageRequest,
    resolved: ResolveRecipientsResponse,
  ): Promise<{ to: readonly string[]; threadId: string }> {
    const { answered, sender, room, recipients } = resolved;
    const { replyTo } = content!;
    const opened =
      isSealedId(replyTo) && answered?.messageId === replyTo
        ? await openMessage(this.files, answered, { name: sender!.name, isRecipient: false })
        : undefined;
    const signed = opened?.signed;
    if (given.length === 0 && isSealedId(replyTo) && !signed) {
      const why = opened?.unreadable?.message ?? "It is no longer stored.";
      throw refusal("conflict", `Say whom the reply is for, since ${quote(replyTo)} cannot be read here. ${why}`);
    }
    const partners = !signed
      ? recipients.map(({ name }) => name)
      : signed.sender === sender!.name
        ? signed.recipients
        : [signed.sender];
    const answeredRoom = signed ? signed.room : room;
    const to = given.length > 0 ? given : answeredRoom ? [answeredRoom] : partners;
    checkRecipients(to, resolved);
    return { to, threadId: replyTo === "" ? "" : (signed?.threadId ?? resolved.threadId) };
  }

  /** Pins a key that is new. */
  private trustedKeyOf({ name, key }: PublishedKey): PublicKey {
    if (!isWellFormedKey(key)) throw unusableKey(name);
    const pinned = this.files.pin(name, key);
    if (!isSameKey(pinned, key)) throw refusal("conflict", keyChange(name, pinned, key));
    return key;
  }
}
