// Many calls of one unary method on one HTTP/2 stream. A stream for each call costs more than the call itself.
import { setMaxListeners } from "node:events";
import { constants, type ServerHttp2Stream } from "node:http2";
import type { MessageInitShape } from "@bufbuild/protobuf";
import { errorToJsonBytes } from "@connectrpc/connect/protocol-connect";
import { FleetError } from "../../core/errors.ts";
import { FrameReader } from "../../core/frames.ts";
import { PIPELINE_BYTES, PIPELINE_PART_BYTES, PIPELINE_TYPE, pipelinedBytes, TurnWriter } from "../../core/pipeline.ts";
import { decode, encode, encodeFrame } from "../../core/wire.ts";
import {
  type PipelineRequest,
  PipelineRequestSchema,
  PipelineResponseSchema,
} from "../../proto/gen/fleetcall/v1/pipeline_pb.ts";
import type { Route, Serving } from "./api.ts";
import { requestIn } from "./binary-calls.ts";
import type { AdmitCall } from "./gate.ts";
import { closeOnceAnswered } from "./refusal.ts";

/** A pipeline takes calls for this long, so that it holds up no shutdown and a load balancer can spread its successors. */
const INTAKE_MS = 1000;
const LARGEST_FRAME_BYTES = PIPELINE_PART_BYTES + 64;

interface Answer {
  readonly id: number;
  readonly body: Uint8Array;
  readonly failed: boolean;
}

class ServedPipeline {
  /** One for all calls. A client resets the stream once it waits for none of them. */
  private readonly leaving = new AbortController();
  /** What is left of each large answer. They take turns, and every small answer goes ahead of them. */
  private readonly large: Answer[] = [];
  private readonly writer = new TurnWriter((bytes) => this.stream.writable && this.stream.write(bytes));
  private running = 0;
  private lastId = 0;
  private takenBytes = 0;
  private takesCalls = true;
  private wasPinged = false;

  constructor(
    private readonly stream: ServerHttp2Stream,
    private readonly route: Route & { kind: "unary" },
    private readonly serving: Serving,
    private readonly admit: AdmitCall,
  ) {}

  serve(): void {
    const { stream } = this;
    const cancelTimer = this.serving.clock.after(INTAKE_MS, () => this.closeIntake());
    const frames = new FrameReader(LARGEST_FRAME_BYTES, (bytes) => this.receive(decode(PipelineRequestSchema, bytes)));
    setMaxListeners(0, this.leaving.signal);
    stream.respond({ ":status": 200, "content-type": PIPELINE_TYPE });
    closeOnceAnswered(stream);
    this.send({});
    stream.on("data", (chunk: Buffer) => {
      try {
        if (!stream.closed) frames.push(chunk);
      } catch {
        stream.close(constants.NGHTTP2_PROTOCOL_ERROR);
      }
    });
    stream.on("end", () => this.closeIntake());
    stream.on("close", () => {
      cancelTimer();
      this.leaving.abort("left");
    });
  }

  private receive({ id, request }: PipelineRequest): void {
    if (!this.takesCalls) return;
    if (id === 0 && !this.wasPinged) {
      this.wasPinged = true;
      return this.send({});
    }
    if (id <= this.lastId) throw new Error("the ids of calls must rise");
    this.lastId = id;
    void this.run(id, request);
    if ((this.takenBytes += pipelinedBytes(request)) >= PIPELINE_BYTES) this.closeIntake();
  }

  private async run(id: number, request: Uint8Array): Promise<void> {
    const { route } = this;
    this.running++;
    const principal = this.admit();
    try {
      if (principal instanceof FleetError) {
        // The next call may find another process, if this one is stopping.
        this.closeIntake();
        throw principal;
      }
      const asked = { principal, signal: this.leaving.signal, traceparent: "" };
      const response = await route.answer(requestIn(request, route), asked);
      this.answer({ id, body: encode(route.method.output, response), failed: false });
    } catch (error) {
      this.answer({ id, body: errorToJsonBytes(this.serving.explain(error), undefined), failed: true });
    }
    this.running--;
    this.endIfDone();
  }

  private answer(answer: Answer): void {
    if (answer.body.length <= PIPELINE_PART_BYTES) return this.send(answer);
    this.closeIntake();
    if (this.large.push(answer) === 1) this.sendNextPart();
  }

  /** One part is on its way at a time, and its answer stays first in `large` until it has left. */
  private sendNextPart(): void {
    const answer = this.large[0];
    if (!answer || !this.stream.writable) return this.endIfDone();
    const [body, rest] = [answer.body.subarray(0, PIPELINE_PART_BYTES), answer.body.subarray(PIPELINE_PART_BYTES)];
    this.writer.flush();
    this.stream.write(encodeFrame(PipelineResponseSchema, { ...answer, body, more: rest.length > 0 }), () => {
      this.large.shift();
      if (rest.length > 0) this.large.push({ ...answer, body: rest });
      this.sendNextPart();
    });
  }

  private send(response: MessageInitShape<typeof PipelineResponseSchema>): void {
    this.writer.add(encodeFrame(PipelineResponseSchema, response));
  }

  private closeIntake(): void {
    if (!this.takesCalls) return;
    this.takesCalls = false;
    this.send({ closedAfter: this.lastId });
    this.endIfDone();
  }

  private endIfDone(): void {
    if (this.takesCalls || this.running > 0 || this.large.length > 0 || !this.stream.writable) return;
    this.writer.flush();
    this.stream.end();
  }
}

export function servePipeline(
  stream: ServerHttp2Stream,
  route: Route & { kind: "unary" },
  serving: Serving,
  admit: AdmitCall,
): void {
  if (!stream.closed && !stream.destroyed) new ServedPipeline(stream, route, serving, admit).serve();
}
