import { FleetError } from "../errors.ts";
import { checkFrameLength, joined } from "../frames.ts";
import type { Piece } from "./outbox.ts";

const MOST_LANES = 8;
/** A piece costs memory even if it is empty. */
const PIECE_COST = 64;

/** Puts frames that came in pieces together again. */
export class Reassembler {
  private readonly lanes = new Map<number, { pieces: Uint8Array[]; bytes: number; cost: number }>();
  private cost = 0;

  /** `maxBytes` is for the unfinished frames of all lanes together. */
  constructor(private readonly maxBytes: number) {}

  /** Gives the encoded frame if this piece ends it. */
  add({ lane, data, first, last }: Piece): Uint8Array | undefined {
    if (first) this.drop(lane);
    const begun = first && lane < MOST_LANES ? { pieces: [], bytes: 0, cost: 0 } : this.lanes.get(lane);
    if (!begun) throw new FleetError("invalid_argument", `A fragment in lane ${lane} belongs to no frame.`);
    const cost = Math.max(data.length, PIECE_COST);
    checkFrameLength((this.cost += cost), this.maxBytes);
    // A copy, since `data` may be a small view of a large buffer.
    begun.pieces.push(last ? data : new Uint8Array(data));
    begun.bytes += data.length;
    begun.cost += cost;
    this.lanes.set(lane, begun);
    if (!last) return undefined;
    this.drop(lane);
    return joined(begun.pieces, begun.bytes);
  }

  private drop(lane: number): void {
    this.cost -= this.lanes.get(lane)?.cost ?? 0;
    this.lanes.delete(lane);
  }
}
