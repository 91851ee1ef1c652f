import { Changes } from "../../core/changes.ts";
import { type Clock, pause } from "../../core/clock.ts";
import type { Call, Credit } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Uplink } from "../link/uplink.ts";
import { checkSendable, jsonOf } from "../user-values.ts";

const CHUNKS_AHEAD = 16;
const LISTENER_SILENCE_MS = 20_000;
/** A generator that never waits must not keep the device from hearing a stop. */
const LONGEST_TURN_MS = 5;

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof (value as Partial<AsyncIterable<unknown>> | null | undefined)?.[Symbol.asyncIterator] === "function";
}

/** Runs one call's generator no faster than its listener reads, if it has one. */
export class Chunks {
  private readonly news = new Changes();
  /** Sent, and not known to have arrived. */
  private unreceived: { sequence: number; json: string }[] = [];
  private sent = 0;
  private taken = 0;
  private heard: boolean;
  private stopWaiting = (): void => {};

  constructor(
    private readonly call: Call,
    private readonly uplink: Uplink,
    private readonly clock: Clock,
    private readonly abort: (why: string) => void,
  ) {
    this.heard = call.listener !== undefined;
  }

  /** Resolves to what the generator returns, or if that is nothing to its last chunk. */
  async run(iterable: AsyncIterable<unknown>, signal: AbortSignal): Promise<unknown> {
    const iterator = iterable[Symbol.asyncIterator]();
    let last: unknown;
    let turnBeganMs = this.clock.monotonic();
    this.awaitCredit();
    try {
      for (let step = await iterator.next(); ; step = await iterator.next()) {
        if (step.done) return (step.value as unknown) === undefined ? last : step.value;
        last = step.value;
        if (this.heard) this.send(last);
        await this.news.until(() => !this.heard || this.sent - this.taken < CHUNKS_AHEAD, signal);
        if (this.clock.monotonic() - turnBeganMs > LONGEST_TURN_MS) {
          await pause(this.clock, 0);
          turnBeganMs = this.clock.monotonic();
        }
        signal.throwIfAborted();
      }
    } finally {
      // The answer must not overtake the chunks.
      await this.news.until(() => !this.heard || this.unreceived.length === 0, signal);
      this.stopWaiting();
      await iterator.return?.();
    }
  }

  credit({ received, taken, gone }: Credit): void {
    if (gone) return this.lose();
    const stalled = this.unreceived[0]?.sequence === received + 1 && taken === this.taken;
    this.unreceived = this.unreceived.filter(({ sequence }) => sequence > received);
    this.taken = Math.max(this.taken, taken);
    if (stalled) this.resend();
    this.awaitCredit();
    this.news.notify();
  }

  resend(): void {
    for (const chunk of this.unreceived) this.post(chunk);
  }

  /** With a key, so that a chunk which still waits for a slow link is not queued twice. */
  private post({ sequence, json }: { sequence: number; json: string }): void {
    const { callId } = this.call;
    this.uplink.send({ case: "chunk", value: { callId, sequence, json } }, { key: `chunk ${sequence} ${callId}` });
  }

  private send(value: unknown): void {
    const json = jsonOf(value, "A chunk");
    checkSendable(json, "eventBytes", this.uplink.limits);
    const chunk = { sequence: ++this.sent, json };
    this.unreceived.push(chunk);
    this.post(chunk);
  }

  private awaitCredit(): void {
    this.stopWaiting();
    if (this.heard) this.stopWaiting = this.clock.after(LISTENER_SILENCE_MS, () => this.lose());
  }

  private lose(): void {
    this.heard = false;
    this.unreceived = [];
    if (!this.call.listener?.outlived) this.abort("The caller has left the stream.");
    this.news.notify();
  }
}
