// The cryptography of sealed messages: an Ed25519 signature, and age around the signed bytes.
import {
  createHash,
  createHmac,
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  sign,
  verify,
} from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { isWellFormedKey, MOST_SEALED_RECIPIENTS } from "../../core/mail/sealed.ts";
import { type PublicKey, PublicKeySchema } from "../../proto/gen/fleetcall/v1/messages_pb.ts";

/** As it is kept in a file. The Ed25519 halves are 32 bytes each, in base64url. */
export interface KeyPair {
  age_identity: string;
  age_recipient: string;
  ed25519_private: string;
  ed25519_public: string;
}

export type PublicHalf = Pick<KeyPair, "age_recipient" | "ed25519_public">;

/** So that a signature for a message is never one for anything else. */
const SIGNATURE_CONTEXT = Buffer.from("fleetcall sealed message\0");
const ED25519 = { kty: "OKP", crv: "Ed25519" };

/** Only those who make a key or use a sealed message pay for loading it. */
const loadAge = (): Promise<typeof import("age-encryption")> => import("age-encryption");

export async function makeKeyPair(): Promise<KeyPair> {
  const age = await loadAge();
  const age_identity = await age.generateX25519Identity();
  // The last 32 bytes of either encoding are the raw key.
  const { privateKey, publicKey } = generateKeyPairSync("ed25519", {
    privateKeyEncoding: { type: "pkcs8", format: "der" },
    publicKeyEncoding: { type: "spki", format: "der" },
  });
  return {
    age_identity,
    age_recipient: await age.identityToRecipient(age_identity),
    ed25519_private: privateKey.subarray(-32).toString("base64url"),
    ed25519_public: publicKey.subarray(-32).toString("base64url"),
  };
}

export const publicKeyOf = ({ age_recipient, ed25519_public }: PublicHalf): PublicKey =>
  create(PublicKeySchema, { ageRecipient: age_recipient, ed25519: Buffer.from(ed25519_public, "base64url") });

export const publicHalfOf = ({ ageRecipient, ed25519 }: PublicKey): PublicHalf => ({
  age_recipient: ageRecipient,
  ed25519_public: Buffer.from(ed25519).toString("base64url"),
});

/** Whether each part of a key from a file has the right length and characters. */
export function isWholeKey(key: PublicHalf & Partial<KeyPair>): boolean {
  const { age_identity, ed25519_private = "" } = key;
  if (!isWellFormedKey(publicKeyOf(key))) return false;
  return (
    age_identity === undefined || (/^AGE-SECRET-KEY-1\w{58}$/.test(age_identity) && /^[\w-]{43}$/.test(ed25519_private))
  );
}

/** The first 160 bits of the SHA-256 of both public keys, in groups that people can read out. */
export function fingerprintOf({ ageRecipient, ed25519 }: PublicKey): string {
  const hex = createHash("sha256").update(ageRecipient).update(ed25519).digest("hex");
  return hex.slice(0, 40).match(/.{5}/g)!.join("-");
}

export function signatureOf(bytes: Uint8Array, { ed25519_private: d, ed25519_public: x }: KeyPair): Uint8Array {
  const key = createPrivateKey({ key: { ...ED25519, d, x }, format: "jwk" });
  return sign(null, Buffer.concat([SIGNATURE_CONTEXT, bytes]), key);
}

export function isSignedBy(bytes: Uint8Array, signature: Uint8Array, signer: PublicKey): boolean {
  const key = createPublicKey({ key: { ...ED25519, x: publicHalfOf(signer).ed25519_public }, format: "jwk" });
  return verify(null, Buffer.concat([SIGNATURE_CONTEXT, bytes]), key, signature);
}

/** Keyed with the sender's secret, so that nobody else can test a guess at the body. The id makes equal bodies differ. */
export const bodyDigestOf = (messageId: string, text: string, dataJson: string, pair: KeyPair): Uint8Array =>
  createHmac("sha256", pair.age_identity)
    .update(JSON.stringify([messageId, text, dataJson]))
    .digest();

export async function encrypt(bytes: Uint8Array, keys: readonly PublicKey[]): Promise<Uint8Array> {
  const encrypter = new (await loadAge()).Encrypter();
  for (const recipient of new Set(keys.map(({ ageRecipient }) => ageRecipient))) encrypter.addRecipient(recipient);
  return encrypter.encrypt(bytes);
}

/** Resolves to nothing if it is encrypted for none of these keys. Rejects if it is damaged. */
export async function decrypt(file: Uint8Array, pairs: readonly KeyPair[]): Promise<Uint8Array | undefined> {
  const decrypter = new (await loadAge()).Decrypter();
  let isForOthers = false;
  // age asks its identities in order. The first bounds the work, and the last is asked only if no key fits.
  decrypter.addIdentity({
    unwrapFileKey({ length }: unknown[]) {
      // One more is the sender's, and one is the random stanza that Python's age library adds.
      if (length > MOST_SEALED_RECIPIENTS + 2) throw new Error("it has too many recipients");
      return null;
    },
  });
  for (const { age_identity } of pairs) decrypter.addIdentity(age_identity);
  decrypter.addIdentity({ unwrapFileKey: () => ((isForOthers = true), null) });
  return decrypter.decrypt(file).catch((error: unknown) => {
    if (!isForOthers) throw error;
    return undefined;
  });
}
