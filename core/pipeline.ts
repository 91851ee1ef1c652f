// What both ends of a pipeline share. proto/fleetcall/v1/pipeline.proto describes the protocol.

export const PIPELINE_TYPE = "application/fleetcall-pipeline+proto";

/** A larger request is a call of its own, and a larger answer comes in parts of this size. */
export const PIPELINE_PART_BYTES = 16 * 1024;

/** A pipeline takes no more calls once it has carried this much, since proxies limit the size of a request. */
export const PIPELINE_BYTES = 256 * 1024;

/** What a call counts towards that limit. */
export const pipelinedBytes = (request: Uint8Array): number => request.length + 32;

/** Joins the frames of one turn of the event loop into one write. */
export class TurnWriter {
  private frames: Uint8Array[] = [];

  constructor(private readonly write: (bytes: Uint8Array) => void) {}

  add(frame: Uint8Array): void {
    if (this.frames.push(frame) === 1) setImmediate(() => this.flush());
  }

  flush(): void {
    if (this.frames.length > 0) this.write(Buffer.concat(this.frames.splice(0)));
  }
}
