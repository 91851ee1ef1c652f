import type { InboxOptions } from "./types.ts";

export interface KeyInfo {
  name: string;
  /**
   * `own`: this home has the private key. `elsewhere`: the inbox's key was published from another home.
   * `pinned`: it is the key that this home trusts. `new`: it will be pinned at its first use. `changed`: it is not the
   * pinned key, so nothing is sealed for it. `none`: no key is published.
   */
  status: "own" | "elsewhere" | "pinned" | "new" | "changed" | "none";
  /** Of the key that this home holds or has pinned. */
  fingerprint: string | null;
  published_fingerprint: string | null;
}

export interface KeyList {
  own: KeyInfo;
  keys: KeyInfo[];
}

export interface ListKeysOptions extends InboxOptions {
  /** Left out, the names that this home has pinned. */
  names?: readonly string[];
}

export interface TrustKeyOptions extends InboxOptions {
  /** Trusts the published key only if it has this fingerprint. */
  fingerprint?: string;
}

/** The keys of sealed messages. */
export interface Keys {
  /** Makes and publishes a key for the inbox, unless one is published. */
  publish(options?: InboxOptions): Promise<KeyInfo>;
  /** Compares the keys in this home with the published ones, and changes nothing. */
  list(options?: ListKeysOptions): Promise<KeyList>;
  /** Pins the key that is published for a name now, in place of an earlier one. */
  trust(name: string, options?: TrustKeyOptions): Promise<KeyInfo>;
  /** Makes a new key for the inbox and publishes it. Those who pinned the old one must trust the new one. */
  reset(options?: InboxOptions): Promise<KeyInfo>;
}
