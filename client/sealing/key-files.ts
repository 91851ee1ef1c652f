// One folder for each name. It holds `key.json`, the name's own key pair, or `pin.json`, the public key that this home
// trusts for it. A key that is replaced stays beside it as `key-TIME.json` or `pin-TIME.json`, for earlier messages.
import { createHash } from "node:crypto";
import { existsSync, linkSync, readdirSync } from "node:fs";
import { join } from "node:path";
import type { Clock } from "../../core/clock.ts";
import { checkDeviceId } from "../../core/declaration.ts";
import { FleetError } from "../../core/errors.ts";
import { isSameKey } from "../../core/mail/sealed.ts";
import type { PublicKey } from "../../proto/gen/fleetcall/v1/messages_pb.ts";
import { asFileName, readHomeFile, unusableHome, writeHomeFile } from "../endpoint/home.ts";
import { isWholeKey, type KeyPair, type PublicHalf, publicHalfOf, publicKeyOf } from "./cipher.ts";

const PIN = { name: "string", age_recipient: "string", ed25519_public: "string" } as const;
const PAIR = { ...PIN, age_identity: "string", ed25519_private: "string" } as const;
const PIN_ADVICE = 'Restore it, or delete it and compare the fingerprints with "fleetcall keys".';
const PAIR_ADVICE = 'Restore it, or move it away and run "fleetcall keys reset".';
const LONGEST_FILE_NAME = 200;

/** If two processes make the same file at once, the first one's stays. */
function linkUnlessThere(draft: Parameters<typeof linkSync>[0], path: Parameters<typeof linkSync>[1]): void {
  try {
    linkSync(draft, path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw error;
  }
}

function checked<Key extends PublicHalf>(path: string, key: Key | undefined, advice: string): Key | undefined {
  if (!key || isWholeKey(key)) return key;
  throw new FleetError("invalid_argument", `${path} is damaged: a key in it is not valid. ${advice}`);
}

const readPair = (path: string): KeyPair | undefined =>
  checked(path, readHomeFile(path, PAIR, PAIR_ADVICE), PAIR_ADVICE);
const readPin = (path: string): (PublicHalf & { name: string }) | undefined =>
  checked(path, readHomeFile(path, PIN, PIN_ADVICE), PIN_ADVICE);

function entriesOf(folder: string): string[] {
  try {
    return existsSync(folder) ? readdirSync(folder) : [];
  } catch (cause) {
    throw unusableHome(folder, cause);
  }
}

/** The key pairs and the pinned keys of one home. Nothing is cached, since other processes change them too. */
export class KeyFiles {
  constructor(
    private readonly folder: string,
    private readonly clock: Pick<Clock, "now">,
  ) {}

  pathOfPair(name: string): string {
    return join(this.folderOf(name), "key.json");
  }

  pair(name: string): KeyPair | undefined {
    return readPair(this.pathOfPair(name));
  }

  /** The present one first. */
  allPairs(name: string): KeyPair[] {
    const earlier = this.replaced(name, "key").map(({ path }) => readPair(path));
    return [this.pair(name), ...earlier].filter((pair) => pair !== undefined);
  }

  /** Returns the pair that the name has afterwards. */
  addPair(name: string, pair: KeyPair): KeyPair {
    writeHomeFile(this.pathOfPair(name), { name, ...pair }, linkUnlessThere);
    return this.pair(name)!;
  }

  replacePair(name: string, pair: KeyPair): void {
    this.replace(name, "key", this.pair(name), pair);
  }

  pinned(name: string): PublicKey | undefined {
    const pin = readPin(this.pathOfPin(name));
    return pin && publicKeyOf(pin);
  }

  /** Returns the key that is pinned afterwards: an earlier pin stays. */
  pin(name: string, key: PublicKey): PublicKey {
    if (!existsSync(this.pathOfPin(name)))
      writeHomeFile(this.pathOfPin(name), { name, ...publicHalfOf(key) }, linkUnlessThere);
    return this.pinned(name)!;
  }

  replacePin(name: string, key: PublicKey): void {
    const earlier = this.pinned(name);
    if (!isSameKey(earlier, key)) this.replace(name, "pin", earlier && publicHalfOf(earlier), publicHalfOf(key));
  }

  /** Whether this key was pinned for the name, and was replaced only after that time. */
  wasPinnedAt(name: string, key: PublicKey, atMs: number): boolean {
    return this.replaced(name, "pin").some(
      ({ path, untilMs }) => atMs <= untilMs && isSameKey(key, publicKeyOf(readPin(path)!)),
    );
  }

  pinnedNames(): string[] {
    const paths = entriesOf(this.folder).map((entry) => join(this.folder, entry, "pin.json"));
    return paths.filter((path) => existsSync(path)).flatMap((path) => readPin(path)?.name ?? []);
  }

  private pathOfPin(name: string): string {
    return join(this.folderOf(name), "pin.json");
  }

  private folderOf(name: string): string {
    // Names come from the control plane, and must not lead out of the folder.
    checkDeviceId(name);
    const plain = asFileName(name);
    const fits = plain.length <= LONGEST_FILE_NAME;
    return join(this.folder, fits ? plain : `~${createHash("sha256").update(name).digest("hex")}`);
  }

  /** The latest first. */
  private replaced(name: string, kind: "key" | "pin"): { path: string; untilMs: number }[] {
    const folder = this.folderOf(name);
    return entriesOf(folder)
      .map((file) => ({
        path: join(folder, file),
        untilMs: Number(new RegExp(`^${kind}-(\\d+)\\.json$`).exec(file)?.[1]),
      }))
      .filter(({ untilMs }) => !Number.isNaN(untilMs))
      .sort((one, other) => other.untilMs - one.untilMs);
  }

  private replace(name: string, kind: "key" | "pin", earlier: object | undefined, next: object): void {
    const folder = this.folderOf(name);
    const untilMs = Math.max(Math.ceil(this.clock.now()), (this.replaced(name, kind)[0]?.untilMs ?? 0) + 1);
    if (earlier) writeHomeFile(join(folder, `${kind}-${untilMs}.json`), { name, ...earlier }, linkSync);
    writeHomeFile(join(folder, `${kind}.json`), { name, ...next });
  }
}
