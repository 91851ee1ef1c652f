import { FleetError } from "../../core/errors.ts";
import { HEADER_ROOM } from "./parts.ts";
import type { NatsLink } from "./nats-link.ts";

/** NATS does not tell a client the `max_payload` of the server at the other end of a leaf connection. */
const ASSUMED_BEYOND_LEAF = 64 * 1024;

/**
 * How large a message may be. A server refuses a client's message that passes its `max_payload`. One that comes over a leaf
 * connection makes it drop that connection, with all that is on its way.
 */
export class PayloadLimit {
  private leastOfOthers = Infinity;

  constructor(private readonly nats: Pick<NatsLink, "info" | "settings">) {}

  /** What may cross the leaf connection that this process knows of. Nothing if it knows of none. */
  get ownLeafLimit(): number | undefined {
    const { settings, info } = this.nats;
    const isStoreRemote =
      settings.natsDomain !== undefined && settings.natsDomain !== (info as { domain?: string }).domain;
    const limit = settings.natsMaxPayload ?? (isStoreRemote ? ASSUMED_BEYOND_LEAF : undefined);
    return limit && Math.min(limit, info.max_payload);
  }

  /** For one message, with its headers. */
  get message(): number {
    return Math.min(this.nats.info.max_payload, this.leafLimit);
  }

  /**
   * For a stored message that can be read over a leaf connection, even one that is added later. JetStream gives it back in
   * base64, which is a third larger, and with its subject.
   */
  get stored(): number {
    return Math.floor(((this.message - HEADER_ROOM) * 3) / 4);
  }

  /** For a record in a bucket, which is never cut into parts. */
  get record(): number {
    return (this.crossesLeaf ? this.stored : this.message) - HEADER_ROOM;
  }

  get crossesLeaf(): boolean {
    return this.leafLimit < Infinity;
  }

  /** Takes on another process's limit. It outlasts that process, whose successor must read what is stored meanwhile. */
  adopt(leafLimit: number): void {
    if (this.nats.settings.natsMaxPayload === undefined) this.leastOfOthers = Math.min(this.leastOfOthers, leafLimit);
  }

  /** Throws `limit_exceeded` unless a record has room for these bytes, and for `spareBytes` more. */
  checkRecord(what: string, bytes: number, spareBytes = 0): void {
    const room = this.record - spareBytes;
    if (bytes <= room) return;
    const cause = `${what} takes ${bytes} bytes, and NATS's max_payload of ${this.message} leaves room for ${room}.`;
    const cure = this.crossesLeaf
      ? "Make it smaller, or set FLEETCALL_NATS_MAX_PAYLOAD to the least max_payload of the leaf and its hub."
      : "Make it smaller, or raise max_payload.";
    throw new FleetError("limit_exceeded", `${cause} ${cure}`);
  }

  private get leafLimit(): number {
    return Math.min(this.ownLeafLimit ?? Infinity, this.leastOfOthers);
  }
}
