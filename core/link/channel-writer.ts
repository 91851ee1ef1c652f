import type { MessageInitShape } from "@bufbuild/protobuf";
import type { ChannelFrameSchema } from "../../proto/gen/fleetcall/v1/device_pb.ts";

type ChannelFrame = MessageInitShape<typeof ChannelFrameSchema>;

/** With this much, the other end has enough to work on while the rest is gathered. */
const BATCH_BYTES = 16 * 1024;

/** Gathers the frames that the channels of a shared stream send in one turn, so that they cost one write. */
export class ChannelWriter {
  private frames: ChannelFrame[] = [];
  private bytes = 0;

  constructor(private readonly write: (frame: { case: "multiplexed"; value: { frames: ChannelFrame[] } }) => void) {}

  send(channel: number, data: Uint8Array): void {
    if (this.bytes + data.length > BATCH_BYTES) this.flush();
    this.bytes += data.length;
    this.add({ channel, data });
  }

  end(channel: number): void {
    this.add({ channel, end: true });
  }

  readonly flush = (): void => {
    const { frames } = this;
    [this.frames, this.bytes] = [[], 0];
    if (frames.length > 0) this.write({ case: "multiplexed", value: { frames } });
  };

  private add(frame: ChannelFrame): void {
    if (this.frames.push(frame) === 1) setImmediate(this.flush);
  }
}
