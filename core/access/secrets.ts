// How tokens, fingerprints and invite codes are written.
import { FleetError } from "../errors.ts";

export const TOKEN_PREFIX = "fc_";
export const INVITE_PREFIX = "fci_";

const PINNED = /^(fci?_[\w-]+)\.([\w-]{43})$/;
const CODE = /(?:^|#)fcj1\.([\w-]+)\.(fci_[\w.-]+)$/;

export const toBase64Url = (binary: string): string =>
  btoa(binary).replace(/=/g, "").replace(/\+/g, "-").replace(/\//g, "_");
const fromBase64Url = (text: string): string => atob(text.replace(/-/g, "+").replace(/_/g, "/"));

/** A certificate's SHA-256 as plain lower-case hex, however it was written. */
export function readFingerprint(text: string): string {
  const hex = text
    .trim()
    .toLowerCase()
    .replace(/^sha-?256( fingerprint)?[:=]|:/g, "");
  if (/^[0-9a-f]{64}$/.test(hex)) return hex;
  throw new FleetError("invalid_argument", "A fingerprint is the SHA-256 of a certificate: 64 hex digits.");
}

/** A token can end in the fingerprint of the only server that it may be sent to. */
export function pinned(secret: string, fingerprint: string | undefined): string {
  if (fingerprint === undefined) return secret;
  return `${secret}.${toBase64Url(fingerprint.replace(/../g, (pair) => String.fromCharCode(parseInt(pair, 16))))}`;
}

export function partsOf(token: string): { secret: string; fingerprint?: string } {
  const [, secret, pin] = PINNED.exec(token) ?? [];
  if (secret === undefined || pin === undefined) return { secret: token };
  const digits = Array.from(fromBase64Url(pin), (byte) => byte.charCodeAt(0).toString(16).padStart(2, "0"));
  return { secret, fingerprint: digits.join("") };
}

export const inviteCode = (url: string, token: string): string => `fcj1.${toBase64Url(url)}.${token}`;

/** Reads a code, or a link that ends in one. The error does not repeat it, since it is a secret. */
export function readInviteCode(code: string): { url: string; token: string } {
  const [, url, token] = CODE.exec(code.replace(/\s/g, "")) ?? [];
  if (url !== undefined && token !== undefined && url.length % 4 !== 1) return { url: fromBase64Url(url), token };
  throw new FleetError("invalid_argument", 'This is not an invite code. Give all that "fleetcall invite" printed.');
}

/** A device's invite opens the page that makes a phone a device, and any other the console. */
export function inviteLink(gatewayUrl: string, code: string, role: string): string {
  return `${gatewayUrl}/${role === "device" ? "join" : ""}#${code}`;
}
