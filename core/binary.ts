import { FleetError } from "./errors.ts";
import { isJsonObject } from "./json.ts";
import { checkLimit, checkTextLimit, type Limits } from "./limits.ts";

/** Bytes inside JSON. It can be a whole result, or anywhere in one. */
export type Binary = { media_type: string; base64: string };

const MEDIA_TYPE = /^[\w.+-]+\/[\w.+-]+(;[ -~]*)?$/;
const BASE64_START = /"base64": ?"/g;
const NOT_BASE64 = /[^A-Za-z0-9+/=]/g;

export const isMediaType = (text: string): boolean => MEDIA_TYPE.test(text);

/** Makes bytes fit to be returned by a function, as in `binary(png, "image/png")`. */
export function binary(bytes: Uint8Array, mediaType: string): Binary {
  if (!ArrayBuffer.isView(bytes) || !isMediaType(String(mediaType))) {
    throw new FleetError("invalid_argument", 'binary takes a Uint8Array and a media type, such as "image/png".');
  }
  const base64 =
    typeof Buffer === "undefined"
      ? btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""))
      : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength).toString("base64");
  return { media_type: mediaType, base64 };
}

export function isBinary(value: unknown): value is Binary {
  if (!isJsonObject(value) || typeof value.base64 !== "string" || typeof value.media_type !== "string") return false;
  return isMediaType(value.media_type) && value.base64.length % 4 === 0 && value.base64.search(NOT_BASE64) === -1;
}

export const sizeOf = ({ base64 }: Binary): number =>
  (base64.length / 4) * 3 - (/=*$/.exec(base64.slice(-2))?.[0].length ?? 0);

/** A copy of a JSON value in which each binary has what `swap` gives in place of its `base64`. */
export function swapBinaries<Value>(value: Value, swap: (found: Binary) => object): Value {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map((item: unknown) => swapBinaries(item, swap)) as Value;
  if (isBinary(value)) return { ...value, base64: undefined, ...swap(value) };
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, swapBinaries(item, swap)])) as Value;
}

/** The most JSON text that a result within the limit can be. */
export const longestResult = (limits: Limits): number => Math.ceil((limits.resultBytes * 4) / 3);

/** Binary data counts by its own size, not by that of its base64. */
export function checkResultSize(json: string, limits: Limits): void {
  if (json.length * 3 <= limits.resultBytes) return;
  let saved = 0;
  for (const { index, 0: key } of json.matchAll(BASE64_START)) {
    NOT_BASE64.lastIndex = index + key.length;
    saved += ((NOT_BASE64.exec(json)?.index ?? json.length) - index - key.length) >> 2;
  }
  if (saved === 0) checkTextLimit(limits, "resultBytes", json);
  else checkLimit(limits, "resultBytes", new TextEncoder().encode(json).length - saved);
}
