import { FleetError, quote } from "../../core/errors.ts";
import { compareText } from "../../core/fleet/order.ts";
import { isSameKey, MOST_SEALED_RECIPIENTS } from "../../core/mail/sealed.ts";
import { MessageService, type PublicKey, type PublishedKey } from "../../proto/gen/fleetcall/v1/messages_pb.ts";
import { checkName } from "../arguments/checks.ts";
import { checkByRules } from "../arguments/rules.ts";
import type { Caller } from "../connection/caller.ts";
import { harmless, repeatableChange } from "../connection/plans.ts";
import { required } from "../discovery/discovery.ts";
import type { KeyInfo, KeyList, Keys, ListKeysOptions, TrustKeyOptions } from "../mail/key-types.ts";
import * as rules from "../mail/rules.ts";
import type { InboxOptions } from "../mail/types.ts";
import { fingerprintOf, type KeyPair, makeKeyPair, publicKeyOf } from "./cipher.ts";
import type { KeyFiles } from "./key-files.ts";

const hexIn = (fingerprint: string): string => fingerprint.toLowerCase().replace(/[\s:-]/g, "");

function infoOf(name: string, status: KeyInfo["status"], here?: PublicKey, published?: PublicKey): KeyInfo {
  const [fingerprint = null, published_fingerprint = null] = [here, published].map((key) => key && fingerprintOf(key));
  return { name, status, fingerprint, published_fingerprint };
}

/** Keeps a home's keys in step with those that the control plane publishes. */
export class HomeKeys implements Keys {
  constructor(
    private readonly caller: Caller,
    private readonly files: KeyFiles,
  ) {}

  async publish(options: InboxOptions = {}): Promise<KeyInfo> {
    checkByRules("publish", rules.INBOX, options);
    const { own } = await this.published([], options);
    await this.pairFor(own, options);
    return this.ownInfo(own);
  }

  async list(options: ListKeysOptions = {}): Promise<KeyList> {
    checkByRules("list", rules.LIST_KEYS, options);
    const asked = [...new Set(options.names ?? this.files.pinnedNames())].sort(compareText);
    const { own, keys } = await this.published(asked, options);
    const others = asked.filter((name) => name !== own.name);
    return { own: this.ownInfo(own), keys: others.map((name) => this.otherInfo(name, keys.get(name))) };
  }

  async trust(name: string, options: TrustKeyOptions = {}): Promise<KeyInfo> {
    checkName(name, "The name");
    checkByRules("trust", rules.TRUST_KEY, options);
    const key = (await this.published([name], options)).keys.get(name);
    if (!key)
      throw new FleetError("not_found", `No key is published for ${quote(name)}, or this token may not see it.`);
    if (options.fingerprint !== undefined && hexIn(options.fingerprint) !== hexIn(fingerprintOf(key))) {
      const found = `The key that is published for ${name} has the fingerprint ${fingerprintOf(key)}`;
      throw new FleetError("conflict", `${found}, not ${quote(options.fingerprint)}. Nothing was changed.`);
    }
    this.files.replacePin(name, key);
    return this.otherInfo(name, key);
  }

  async reset(options: InboxOptions = {}): Promise<KeyInfo> {
    checkByRules("reset", rules.INBOX, options);
    const { own } = await this.published([], options);
    const pair = await makeKeyPair();
    // The file comes first: a key that is published and then lost would make messages unreadable.
    this.files.replacePair(own.name, pair);
    return this.ownInfo({ ...own, key: await this.send(pair, own.key, options) });
  }

  /**
   * The pair whose public half is published for this inbox, made and published now if there is none. It resolves to
   * nothing if another home has published the key, which only `reset` replaces. It updates `own.key`.
   */
  async pairFor(own: PublishedKey, options: InboxOptions): Promise<KeyPair | undefined> {
    const pairs = this.files.allPairs(own.name);
    const isPublished = (pair: KeyPair): boolean => isSameKey(publicKeyOf(pair), own.key);
    if (own.key && !pairs.some(isPublished)) return undefined;
    const pair = this.files.pair(own.name) ?? (own.key ? undefined : this.files.addPair(own.name, await makeKeyPair()));
    // An earlier key of this home is published after a restore, or after a reset that was cut off.
    if (pair && !isPublished(pair)) own.key = await this.send(pair, own.key, options);
    return pair && isPublished(pair) ? pair : undefined;
  }

  private ownInfo({ name, key }: PublishedKey): KeyInfo {
    const pair = this.files.pair(name);
    const here = pair && publicKeyOf(pair);
    return infoOf(name, !key ? "none" : isSameKey(here, key) ? "own" : "elsewhere", here, key);
  }

  private otherInfo(name: string, key: PublicKey | undefined): KeyInfo {
    const pinned = this.files.pinned(name);
    return infoOf(name, !key ? "none" : !pinned ? "new" : isSameKey(pinned, key) ? "pinned" : "changed", pinned, key);
  }

  private async published(
    names: readonly string[],
    options: InboxOptions,
  ): Promise<{ own: PublishedKey; keys: Map<string, PublicKey | undefined> }> {
    const keys = new Map<string, PublicKey | undefined>();
    for (let at = 0; ; at += MOST_SEALED_RECIPIENTS) {
      const request = { inbox: options.inbox, names: names.slice(at, at + MOST_SEALED_RECIPIENTS) };
      const answer = await this.caller.run(harmless(options), (attempt) =>
        attempt.client(MessageService).getKeys(request, attempt.options),
      );
      for (const { name, key } of answer.keys) keys.set(name, key);
      if (at + MOST_SEALED_RECIPIENTS >= names.length) return { own: required(answer.own), keys };
    }
  }

  private async send(pair: KeyPair, replaces: PublicKey | undefined, options: InboxOptions): Promise<PublicKey> {
    const request = { inbox: options.inbox, key: publicKeyOf(pair), replaces };
    const { key } = await this.caller.run(repeatableChange(options), (attempt) =>
      attempt.client(MessageService).publishKey(request, attempt.options),
    );
    return required(key);
  }
}
