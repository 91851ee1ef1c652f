import type { MessageInitShape } from "@bufbuild/protobuf";
import { Changes } from "../../../core/changes.ts";
import { every } from "../../../core/clock.ts";
import { FleetError } from "../../../core/errors.ts";
import { timeLimit, withTimeLimit } from "../../../core/time-limit.ts";
import { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import type { InvokeStreamResponseSchema } from "../../../proto/gen/fleetcall/v1/invoke_pb.ts";
import type { Principal } from "../../access/principal.ts";
import { KEEP_ALIVE_MS } from "../../server/streams.ts";
import type { Platform } from "../../service.ts";
import type { ChunkRelay } from "../devices/chunk-relay.ts";
import type { Engine } from "./engine.ts";
import type { OperationReader } from "../../operations/reader.ts";
import { type Ended, notesOf } from "../../operations/reports.ts";

export type StreamResponse = MessageInitShape<typeof InvokeStreamResponseSchema>;

/** Far more than a device that heeds its credit can have under way. */
const MOST_WAITING = { chunks: 10_000, chars: 16 * 2 ** 20 };

/** The listener of one call's chunks. */
export class StreamedCall {
  private readonly news = new Changes();
  private readonly target: { deviceId: string; function: string };
  private waiting: string[] = [];
  private waitingChars = 0;
  private received = 0;
  private taken = 0;
  private overrun = false;

  constructor(
    private readonly platform: Pick<Platform, "clock">,
    private readonly engine: Engine,
    private readonly relay: ChunkRelay,
    private readonly principal: Principal,
    private readonly reader: OperationReader,
  ) {
    const { deviceIds, functions } = reader.state.started;
    this.target = { deviceId: deviceIds[0]!, function: functions[0]! };
  }

  /** Must be started in the turn in which the call was sent, so that it listens before the first chunk can come. */
  async *responses(signal: AbortSignal): AsyncGenerator<StreamResponse> {
    const { reader, target } = this;
    const { clock } = this.platform;
    const { id: correlationId, state } = reader;
    const cleanups = [
      this.relay.listen({ tenant: this.principal.tenant, id: correlationId }, (from, { sequence, json }) => {
        if (from !== target.deviceId) return;
        if (sequence === this.received + 1) this.receive(json);
        // A repeat means that the device has missed its credit, as after a broken connection.
        else if (sequence === this.received) this.credit();
      }),
      reader.onChange(() => this.news.notify()),
      every(clock, KEEP_ALIVE_MS, () => this.credit()),
    ];
    const isAnswered = (): boolean => state.pending === 0 && !state.counts.has(Outcome.UNKNOWN);
    let ended = false;
    try {
      yield { correlationId, outcome: { ...target, outcome: Outcome.PENDING } };
      for (let quietSinceMs = clock.monotonic(); !signal.aborted;) {
        const leftMs = quietSinceMs + state.started.timeoutMs - clock.monotonic();
        const isOver = (): boolean => isAnswered() || (state.pending === 0 && leftMs <= 0);
        const limit = timeLimit(clock, leftMs > 0 ? Math.min(leftMs, KEEP_ALIVE_MS) : KEEP_ALIVE_MS, signal);
        await withTimeLimit(limit, (quiet) => this.news.until(() => this.waiting.length > 0 || isOver(), quiet));
        if (this.waiting.length === 0 && isOver()) break;
        const chunksJson = this.waiting.splice(0);
        this.waitingChars = 0;
        yield { correlationId, chunksJson };
        if (this.overrun) throw new FleetError("limit_exceeded", "The device sent chunks far ahead of its credit.");
        if (chunksJson.length === 0) continue;
        this.taken += chunksJson.length;
        quietSinceMs = clock.monotonic();
        this.credit();
      }
      if (signal.aborted) return;
      ended = isAnswered();
      yield { correlationId, outcome: (await reader.page(false)).outcomes?.at(-1) as Ended, notes: notesOf(state) };
    } finally {
      cleanups.forEach((cleanup) => cleanup());
      if (!ended) this.leave();
      reader.close();
    }
  }

  private receive(json: string): void {
    this.overrun ||= this.waiting.length >= MOST_WAITING.chunks || this.waitingChars >= MOST_WAITING.chars;
    if (this.overrun) return;
    this.waiting.push(json);
    this.waitingChars += json.length;
    this.received++;
    this.news.notify();
  }

  private credit(gone = false): void {
    const { received, taken, target } = this;
    const callId = this.reader.state.callIds(this.reader.id)[0]!;
    this.relay.credit(this.principal.tenant, target.deviceId, { callId, received, taken, gone });
  }

  private leave(): void {
    this.credit(true);
    if (this.reader.state.started.listener?.outlived) return;
    // The device has been told, even if storage then fails.
    this.engine.cancel(this.principal, this.reader, "The caller left the stream.").catch(() => {});
  }
}
