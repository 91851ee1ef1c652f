// The reader's side. It trusts nothing that the control plane says about a message unless the sender signed it too.
import { FleetError, messageOf } from "../../core/errors.ts";
import { DEFAULT_LIMITS } from "../../core/limits.ts";
import { readContent } from "../../core/mail/content.ts";
import { isSameKey, isWellFormedKey } from "../../core/mail/sealed.ts";
import { decode } from "../../core/wire.ts";
import type { Message, PublicKey } from "../../proto/gen/fleetcall/v1/messages_pb.ts";
import {
  type SealedMessage,
  SealedMessageSchema,
  SignedMessageSchema,
} from "../../proto/gen/fleetcall/v1/sealed_pb.ts";
import type { Opened, Reader } from "../mail/sealing.ts";
import type { Unreadable } from "../mail/types.ts";
import { decrypt, fingerprintOf, isSignedBy, type KeyPair, publicKeyOf } from "./cipher.ts";
import type { KeyFiles } from "./key-files.ts";

export const SEALED_FORMAT = 1;
/** The control plane has the last word on size, and its limit is a setting. */
export const BODY_LIMITS = { ...DEFAULT_LIMITS, messageBytes: DEFAULT_LIMITS.resultBytes };
/** The last moment that a `Date` can hold. */
const LATEST_TIME_MS = 8.64e15;

const unreadable = (code: Unreadable["code"], message: string): Opened => ({ unreadable: { code, message } });
const invalid = (why: string): Opened => unreadable("invalid", `This message is damaged or forged: ${why}.`);

export function keyChange(name: string, pinned: PublicKey, found: PublicKey): string {
  const change = `The key of ${name} has changed: this home pinned ${fingerprintOf(pinned)}, and this is ${fingerprintOf(found)}.`;
  return `${change} Compare it with what "fleetcall keys" shows for ${name} in its own home. If they match, run "fleetcall keys trust ${name}".`;
}

/** What the control plane says about a message that its sender did not sign. */
function mismatchIn(carried: Message, signed: SealedMessage, { name, isRecipient }: Reader): string | undefined {
  if (signed.sender !== (carried.deviceId || carried.from)) return "it was signed by another sender";
  if (signed.messageId !== carried.messageId) return "it is a copy of another message";
  if (signed.threadId !== carried.threadId || signed.content!.replyTo !== carried.content?.replyTo)
    return "it was written in another thread";
  if (signed.room !== carried.room) return "it was written for another room";
  if (!signed.recipients.includes(name) && (isRecipient || signed.sender !== name)) return "it was written to others";
  return undefined;
}

/** Throws if it is not a message. */
async function unseal(file: Uint8Array, pairs: KeyPair[]): Promise<Opened> {
  const plain = await decrypt(file, pairs);
  if (!plain) return unreadable("no_key", "This message is sealed for keys that this home does not have.");
  const { message, signature } = decode(SignedMessageSchema, plain);
  const signed = decode(SealedMessageSchema, message);
  if (signed.format > SEALED_FORMAT)
    return unreadable(
      "newer_format",
      `This message is sealed in format ${signed.format}. Upgrade fleetcall to read it.`,
    );
  if (!isWellFormedKey(signed.senderKey) || !isSignedBy(message, signature, signed.senderKey))
    return invalid("its signature is wrong");
  if (!(signed.sealedAtMs >= 0 && signed.sealedAtMs <= LATEST_TIME_MS)) return invalid("its time is no time");
  // The control plane makes these checks for a clear message.
  return { signed: { ...signed, content: readContent(signed.content, BODY_LIMITS) } };
}

/** Pins the key of a sender that is new. */
function checkSigner(files: KeyFiles, signed: SealedMessage, storedAtMs: number, own: KeyPair[]): Opened {
  const [name, key] = [signed.sender, signed.senderKey!];
  if (own.some((pair) => isSameKey(publicKeyOf(pair), key))) return { signed };
  const pinned = own[0] ? publicKeyOf(own[0]) : files.pin(name, key);
  if (isSameKey(pinned, key) || files.wasPinnedAt(name, key, storedAtMs)) return { signed };
  if (own[0]) return unreadable("key_changed", `This message was signed as ${name} with a key that this home lacks.`);
  return unreadable("key_changed", keyChange(name, pinned, key));
}

/** It never rejects, so that one message cannot keep the others from being read. */
export async function openMessage(files: KeyFiles, carried: Message, reader: Reader): Promise<Opened> {
  try {
    const pairs = files.allPairs(reader.name);
    if (pairs.length === 0)
      return unreadable(
        "no_key",
        `This home has no key for ${reader.name}. Only the sender and the recipients can read this. If you are one, see "fleetcall keys".`,
      );
    const opened = await unseal(carried.content!.sealed, pairs).catch(() => invalid("it cannot be decrypted and read"));
    if (!opened.signed) return opened;
    const mismatch = mismatchIn(carried, opened.signed, reader);
    if (mismatch) return invalid(mismatch);
    return checkSigner(files, opened.signed, carried.sentAtMs, opened.signed.sender === reader.name ? pairs : []);
  } catch (error) {
    return unreadable(
      "no_key",
      error instanceof FleetError ? error.message : `The keys cannot be read: ${messageOf(error)}`,
    );
  }
}
