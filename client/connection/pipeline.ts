// Calls of one method that overlap share an HTTP/2 stream, since a stream for each costs more than the call itself.
import { Code, ConnectError } from "@connectrpc/connect";
import { errorFromJsonBytes } from "@connectrpc/connect/protocol-connect";
import type { Clock } from "../../core/clock.ts";
import { FrameReader } from "../../core/frames.ts";
import { PIPELINE_BYTES, PIPELINE_PART_BYTES, PIPELINE_TYPE, pipelinedBytes, TurnWriter } from "../../core/pipeline.ts";
import { decode, encodeFrame } from "../../core/wire.ts";
import {
  PipelineRequestSchema,
  type PipelineResponse,
  PipelineResponseSchema,
} from "../../proto/gen/fleetcall/v1/pipeline_pb.ts";
import { type Exchange, hasType } from "./exchange.ts";

const PROBE_LIMIT_MS = 2000;
const PROBE_AGAIN_MS = 60_000;
const UNSUPPORTED_TYPE = 415;

/** The connection that pipelines run on. */
export interface PipelineCarrier {
  readonly clock: Clock;
  open(): Exchange;
  /** A call has been sent, so an answer is due. */
  expect(): void;
  /** The error for the calls of a stream that has ended, with the body of its refusal if it had one. */
  failureOf(exchange: Exchange, refusal: Buffer): ConnectError;
}

interface OpenCall {
  /** Nothing means that the server did not take the call. */
  resolve(body: Uint8Array | undefined): void;
  reject(error: ConnectError): void;
  moved(): void;
  parts?: Uint8Array[];
}

function readResponses(exchange: Exchange, onResponse: (response: PipelineResponse) => void): Buffer[] {
  const refusal: Buffer[] = [];
  const frames = new FrameReader(2 * PIPELINE_PART_BYTES, (bytes) => onResponse(decode(PipelineResponseSchema, bytes)));
  exchange.response.on("data", (chunk: Buffer) => {
    try {
      if (hasType(exchange, PIPELINE_TYPE)) frames.push(chunk);
      else refusal.push(chunk);
    } catch {
      exchange.cancel();
    }
  });
  // Node never closes a stream that its server has reset while a write was under way.
  exchange.response.on("end", () => exchange.response.destroy());
  return refusal;
}

/** Whether bytes pass both ways as they are written. Behind a proxy that buffers, a quick call would wait for a slow one. */
function probe(carrier: PipelineCarrier): Promise<boolean> {
  const exchange = carrier.open();
  const cancelTimer = carrier.clock.after(PROBE_LIMIT_MS, () => exchange.cancel());
  let greetings = 0;
  return new Promise((resolve) => {
    readResponses(exchange, ({ closedAfter }) => {
      if (closedAfter !== undefined) return;
      if (++greetings === 1) return void exchange.request.write(encodeFrame(PipelineRequestSchema, {}));
      exchange.request.end();
      resolve(true);
    });
    exchange.response.on("close", () => {
      cancelTimer();
      resolve(false);
    });
  });
}

/** One stream. It ends as soon as it has no calls, so that it keeps no process alive. */
class Pipeline {
  takesCalls = true;
  private readonly calls = new Map<number, OpenCall>();
  private readonly exchange: Exchange;
  private readonly writer = new TurnWriter(
    (bytes) => this.exchange.request.writable && this.exchange.request.write(bytes),
  );
  private lastId = 0;
  private sentBytes = 0;
  private hasAborted = false;

  constructor(carrier: PipelineCarrier, onUnsupported: () => void) {
    const exchange = (this.exchange = carrier.open());
    const refusal = readResponses(exchange, (response) => this.receive(response));
    exchange.response.on("close", () => {
      this.takesCalls = false;
      // A load balancer has led to an older server.
      if (exchange.status === UNSUPPORTED_TYPE) {
        onUnsupported();
        this.giveBackAfter(0);
      }
      for (const id of this.calls.keys()) this.take(id)!.reject(carrier.failureOf(exchange, Buffer.concat(refusal)));
    });
  }

  /** `signal` belongs to this call alone. */
  call(request: Uint8Array, signal: AbortSignal | undefined, moved: () => void): Promise<Uint8Array | undefined> {
    const id = ++this.lastId;
    this.writer.add(encodeFrame(PipelineRequestSchema, { id, request }));
    if ((this.sentBytes += pipelinedBytes(request)) >= PIPELINE_BYTES) this.takesCalls = false;
    return new Promise((resolve, reject) => {
      this.calls.set(id, { resolve, reject, moved });
      signal?.addEventListener("abort", () => this.calls.has(id) && this.abort(id));
    });
  }

  private receive({ id, body, failed, more, closedAfter }: PipelineResponse): void {
    if (closedAfter !== undefined) return this.giveBackAfter(closedAfter);
    const call = this.calls.get(id);
    if (!call) return;
    if (more) {
      (call.parts ??= []).push(body);
      this.exchange.bulky = true;
      return call.moved();
    }
    const whole = call.parts ? Buffer.concat([...call.parts, body]) : body;
    if (failed) call.reject(errorFromJsonBytes(whole, undefined, new ConnectError("the call failed", Code.Unknown)));
    else call.resolve(whole);
    this.take(id);
  }

  private giveBackAfter(lastTaken: number): void {
    this.takesCalls = false;
    for (const id of this.calls.keys()) if (id > lastTaken) this.take(id)!.resolve(undefined);
  }

  private abort(id: number): void {
    // The server goes on with the call until the stream is reset, so this one takes no more.
    this.hasAborted = true;
    this.takesCalls = false;
    this.take(id)!.reject(new ConnectError("the call was aborted", Code.Canceled));
  }

  private take(id: number): OpenCall | undefined {
    const call = this.calls.get(id);
    // Its caller may be about to make the next one.
    if (this.calls.delete(id) && this.calls.size === 0) setImmediate(() => this.endIfIdle());
    return call;
  }

  private endIfIdle(): void {
    if (this.calls.size > 0) return;
    this.takesCalls = false;
    if (this.hasAborted) this.exchange.cancel();
    else this.exchange.request.end();
  }
}

/** The pipelines of one method on one connection, one after another. */
export class Pipelines {
  private state: { name: "probing" | "working" } | { name: "unused"; untilMs: number } = { name: "unused", untilMs: 0 };
  private current: Pipeline | undefined;

  constructor(private readonly carrier: PipelineCarrier) {}

  get isOpen(): boolean {
    return this.current?.takesCalls === true;
  }

  /** Gives nothing, now or later, if the call was not taken and must go on a stream of its own. */
  call(
    request: Uint8Array,
    signal: AbortSignal | undefined,
    moved: () => void,
  ): ReturnType<Pipeline["call"]> | undefined {
    const { state, carrier } = this;
    if (state.name === "unused" && state.untilMs <= carrier.clock.monotonic()) {
      this.state = { name: "probing" };
      void probe(carrier).then((works) => (works ? (this.state = { name: "working" }) : this.rest()));
    }
    if (state.name !== "working") return undefined;
    if (!this.current?.takesCalls) this.current = new Pipeline(carrier, () => this.rest());
    carrier.expect();
    return this.current.call(request, signal, moved);
  }

  private rest(): void {
    this.state = { name: "unused", untilMs: this.carrier.clock.monotonic() + PROBE_AGAIN_MS };
  }
}
