import type { Uplink } from "../link/uplink.ts";

/** A longer result is sent in parts of this size. */
export const PART_BYTES = 64 * 1024;
/** The dispatcher holds its receipts back while storage is slow. */
const PARTS_AHEAD = 2;

interface Upload {
  readonly callId: string;
  readonly json: string;
  /** Sends the answer that follows the parts. */
  finish(): void;
}

/** Sends large results in parts, one result after another, no faster than the dispatcher takes them. */
export class Uploads {
  private readonly queue: Upload[] = [];
  private rest: Uint8Array | undefined;
  private untaken = 0;
  private onIdle: (() => void) | undefined;

  constructor(private readonly uplink: Uplink) {}

  add(upload: Upload): void {
    this.queue.push(upload);
    this.pump();
  }

  taken(): void {
    this.untaken--;
    this.pump();
  }

  /** Resolves once nothing waits to be sent. */
  sent(): Promise<void> {
    return new Promise((resolve) => {
      this.onIdle = resolve;
      this.pump();
    });
  }

  /** Gives up a call's result, unless it has been begun. */
  drop(callId: string): void {
    const at = this.queue.findIndex((upload) => upload.callId === callId);
    if (at > 0) this.queue.splice(at, 1);
  }

  private pump(): void {
    while (this.queue[0] && this.untaken < PARTS_AHEAD) {
      const bytes = this.rest ?? new TextEncoder().encode(this.queue[0].json);
      this.uplink.send({ case: "part", value: { json: bytes.subarray(0, PART_BYTES) } });
      this.untaken++;
      this.rest = bytes.length > PART_BYTES ? bytes.subarray(PART_BYTES) : undefined;
      if (!this.rest) this.queue.shift()!.finish();
    }
    if (this.queue.length === 0) this.onIdle?.();
  }
}
