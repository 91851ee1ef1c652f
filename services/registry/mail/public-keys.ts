import { FleetError, quote } from "../../../core/errors.ts";
import { checkFormat, STORE_FORMAT } from "../../../core/format.ts";
import { isSameKey, isWellFormedKey, MOST_SEALED_RECIPIENTS } from "../../../core/mail/sealed.ts";
import { decode, encode } from "../../../core/wire.ts";
import { PublicKeyRecordSchema } from "../../../proto/gen/fleetcall/store/v1/messages_pb.ts";
import type { PublicKey, PublishKeyRequest } from "../../../proto/gen/fleetcall/v1/messages_pb.ts";
import { bucketKey } from "../../bus/subjects.ts";
import type { Platform } from "../../service.ts";
import type { Stored } from "../../store/bucket.ts";
import type { Addresses, Correspondent } from "./addresses.ts";
import type { PostOffice } from "./post-office.ts";

const READS_AT_ONCE = 32;
const MOST_NAMED = 10;

export interface NamedKey {
  name: string;
  key: PublicKey | undefined;
}

const keyIn = (stored: Stored | undefined): PublicKey | undefined =>
  stored && checkFormat(decode(PublicKeyRecordSchema, stored.value), "A public key").key;

/** The keys for which others seal messages, one for each inbox. */
export class PublicKeys {
  constructor(
    private readonly platform: Platform,
    private readonly addresses: Addresses,
  ) {}

  async own({ principal, name }: Correspondent): Promise<NamedKey> {
    return (await this.read(principal.tenant, [name]))[0]!;
  }

  /** Refuses if one of them has no key. */
  async ofRecipients({ principal }: Correspondent, names: readonly string[]): Promise<NamedKey[]> {
    const found = await this.read(principal.tenant, names);
    const lacking = found.filter(({ key }) => !key).map(({ name }) => name);
    if (lacking.length === 0) return found;
    const seen = lacking.filter((name) => this.addresses.sees(principal, name)).slice(0, MOST_NAMED);
    const others = lacking.length - seen.length;
    const who = [...seen, ...(others > 0 ? [`${others} of the recipients`] : [])].join(", ");
    const advice = 'A recipient gets a key when it first reads its inbox, or runs "fleetcall keys".';
    throw new FleetError("not_found", `There is no key for ${who}, so nothing was sent to anyone. ${advice}`);
  }

  /** The keys of the names that the caller may see, or that have written to it or to one of its devices. */
  async visible({ principal, name }: Correspondent, names: string[], { index }: PostOffice): Promise<NamedKey[]> {
    if (names.length > MOST_SEALED_RECIPIENTS)
      throw new FleetError("limit_exceeded", `The limit for one request is ${MOST_SEALED_RECIPIENTS} keys.`);
    const sees = (other: string): boolean => principal.may("message") && this.addresses.sees(principal, other);
    const isOwn = (inbox: string): boolean => inbox === name || principal.mayAttach(inbox);
    const hidden = new Set(names.filter((other) => !sees(other)));
    for (const { address, marks } of hidden.size > 0 ? index.letters : [])
      if (hidden.has(address) && [...marks.keys()].some(isOwn)) hidden.delete(address);
    const allowed = names.filter((other) => !hidden.has(other));
    return (await this.read(principal.tenant, allowed)).filter(({ key }) => key);
  }

  /** Resolves to the key that is published afterwards. */
  async publish({ principal, name }: Correspondent, { key, replaces }: PublishKeyRequest): Promise<PublicKey> {
    const { audit, fleet, store, tokens } = this.platform;
    const { tenant } = principal;
    if (!isWellFormedKey(key))
      throw new FleetError("invalid_argument", "A key needs an X25519 recipient of age and 32 bytes of Ed25519.");
    // A token for the ids `*` could otherwise fill the bucket.
    if (!fleet.copy.get(tenant, name)?.exists && !tokens.find({ tenant, name }))
      throw new FleetError("not_found", `No token or device is called ${quote(name)}, so it cannot have a key.`);
    let action: string | undefined;
    const stored = await store.publicKeys.update(bucketKey(tenant, name), (earlier) => {
      const published = keyIn(earlier);
      const changes = !published || (isSameKey(published, replaces) && !isSameKey(published, key));
      action = !changes ? undefined : published ? "replace_key" : "publish_key";
      return changes ? encode(PublicKeyRecordSchema, { format: STORE_FORMAT, key }) : undefined;
    });
    if (action) audit.record(principal, { action, subject: name });
    return keyIn(stored)!;
  }

  private async read(tenant: string, names: readonly string[]): Promise<NamedKey[]> {
    const { publicKeys } = this.platform.store;
    const one = async (name: string): Promise<NamedKey> => ({
      name,
      key: keyIn(await publicKeys.get(bucketKey(tenant, name))),
    });
    const found: NamedKey[] = [];
    for (let at = 0; at < names.length; at += READS_AT_ONCE)
      found.push(...(await Promise.all(names.slice(at, at + READS_AT_ONCE).map(one))));
    return found;
  }
}

/** A name that is also a token's keeps its key. */
export async function removeDeviceKey({ store, tokens }: Platform, tenant: string, name: string): Promise<void> {
  const stored = tokens.find({ tenant, name }) ? undefined : await store.publicKeys.get(bucketKey(tenant, name));
  if (stored) await store.publicKeys.remove(stored.key, stored.revision);
}
