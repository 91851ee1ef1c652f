import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { systemClock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { type JsonValue, parseExactJson } from "../../core/json.ts";
import { decode, encode } from "../../core/wire.ts";
import {
  type Answer,
  AttachRequestSchema,
  AttachResponseSchema,
  type CallSchema,
} from "../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Link, LinkListener, OutgoingFrame } from "../link/link.ts";

type Reply = NonNullable<MessageInitShape<typeof AttachResponseSchema>["frame"]>;
type NewCall = Extract<MessageInitShape<typeof CallSchema>, { $typeName?: undefined }>;

export interface EmittedEvent {
  event: string;
  payload: JsonValue;
}

/** Long enough that a test which stops at a breakpoint keeps its device. */
const QUIET_MS = 86_400_000;

/** The control plane's side of one device's stream, in memory. */
export class BenchLink implements Link {
  readonly events: EmittedEvent[] = [];
  statusJson = "{}";
  listener!: LinkListener;
  private readonly calls = new Map<string, { onChunk(json: string): void; onAnswer(answer: Answer): void }>();
  private parts: Uint8Array[] = [];
  private serial = 0;
  private readonly counts = { answers: 0, emissions: 0 };

  call(call: NewCall, onChunk: (json: string) => void, signal?: AbortSignal): Promise<Answer> {
    const callId = String(++this.serial);
    const cancel = (): void => this.reply({ case: "cancel", value: { callId } });
    if (signal?.aborted) cancel();
    signal?.addEventListener("abort", cancel, { once: true });
    this.reply({ case: "call", value: { ...call, callId, deadlineMs: systemClock.now() + QUIET_MS, listener: {} } });
    return new Promise((onAnswer) => this.calls.set(callId, { onChunk, onAnswer }));
  }

  send(outgoing: OutgoingFrame): void {
    const { frame } = decode(AttachRequestSchema, encode(AttachRequestSchema, { frame: outgoing }));
    const sentAtMs = systemClock.now();
    switch (frame.case) {
      case "hello":
        this.statusJson = frame.value.statusJson;
        return this.reply({
          case: "welcome",
          value: { sentAtMs, heartbeatIntervalMs: QUIET_MS, silenceLimitMs: QUIET_MS },
        });
      case "heartbeat":
        return this.reply({ case: "heartbeatReply", value: { echo: frame.value.echo, sentAtMs } });
      case "status":
        this.statusJson = frame.value.statusJson;
        return;
      case "declaration":
        return this.reply({ case: "declared", value: {} });
      case "emission":
        this.events.push({ event: frame.value.name, payload: parseExactJson(frame.value.payloadJson) });
        return this.confirm("emissions");
      case "chunk": {
        const { callId, sequence, json } = frame.value;
        this.calls.get(callId)?.onChunk(json);
        return this.reply({ case: "credit", value: { callId, received: sequence, taken: sequence } });
      }
      case "part":
        this.parts.push(frame.value.json);
        return this.reply({ case: "partTaken", value: {} });
      case "answer":
        if (frame.value.resultInParts) frame.value.resultJson = Buffer.concat(this.parts.splice(0)).toString();
        this.calls.get(frame.value.callId)?.onAnswer(frame.value);
        this.calls.delete(frame.value.callId);
        return this.confirm("answers");
    }
  }

  end(): void {
    queueMicrotask(() => this.listener.onClose(new FleetError("connection_error", "The test has ended.")));
  }

  destroy(): void {}

  private confirm(kind: "answers" | "emissions"): void {
    this.counts[kind]++;
    this.reply({ case: "confirmation", value: { ...this.counts } });
  }

  private reply(frame: Reply): void {
    queueMicrotask(() => this.listener.onFrame(create(AttachResponseSchema, { frame }).frame));
  }
}
