import { LRUCache } from "lru-cache";

/** Leaves room under `max_payload` for headers. */
export const HEADER_ROOM = 1024;

/** How much of one large message may be on its way at a time. Whatever follows it on a link waits behind that much. */
const WINDOW_BYTES = 512 * 1024;

export function splitBelow(maxPayload: number, bytes: Uint8Array): Uint8Array[] {
  const size = maxPayload - HEADER_ROOM;
  if (bytes.length <= size) return [bytes];
  return Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) => bytes.subarray(at * size, (at + 1) * size));
}

/** Groups the parts of a message into those that may be on their way together. */
export function windowsOf<Part>(maxPayload: number, parts: readonly Part[]): Part[][] {
  const count = Math.max(1, Math.floor(WINDOW_BYTES / maxPayload));
  return Array.from({ length: Math.ceil(parts.length / count) }, (_, at) => parts.slice(at * count, (at + 1) * count));
}

export const partLabel = (messageId: string, index: number, count: number): string => `${messageId}/${index}/${count}`;

/** Joins the parts of core NATS messages. One that lost a part is dropped whole. */
export class PartJoiner {
  private readonly unfinished = new LRUCache<string, Uint8Array[]>({ max: 64 });

  /** Returns the whole message with its last part. */
  add(label: string, part: Uint8Array): Uint8Array | undefined {
    const [messageId = "", index, count] = label.split("/");
    const parts = this.unfinished.get(messageId) ?? [];
    this.unfinished.delete(messageId);
    if (parts.length !== Number(index)) return undefined;
    parts.push(part);
    if (parts.length === Number(count)) return Buffer.concat(parts);
    this.unfinished.set(messageId, parts);
    return undefined;
  }
}
