// A simulated device: the edge agent's frames, at a small part of its cost.
import { randomUUID } from "node:crypto";
import type { MessageInitShape } from "@bufbuild/protobuf";
import { Backoff } from "../../../core/backoff.ts";
import { systemClock } from "../../../core/clock.ts";
import { labelsToWire } from "../../../core/labels.ts";
import { decode, encode } from "../../../core/wire.ts";
import { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import {
  AttachRequestSchema,
  AttachResponseSchema,
  type Call,
  type Confirmation,
  type Welcome,
} from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import { LeanSocket, type Route, type SocketListener } from "./lean-socket.ts";

type Frame = MessageInitShape<typeof AttachRequestSchema>["frame"];

const encoded = (frame: Frame): Uint8Array => encode(AttachRequestSchema, { frame });

const HEARTBEAT = encoded({ case: "heartbeat", value: { echo: 1 } });
const MARK_SEEN = encoded({ case: "markSeen", value: {} });
const FUNCTIONS = [{ name: "estop" }, { name: "ping" }];

/** This clock is the same in every process of a machine. */
export const machineNow = (): number => Number(process.hrtime.bigint()) / 1e6;

export interface DeviceHost {
  /** Any dispatcher but the one of the route that has just failed. */
  routeAfter(failed: Route): Route;
  onWelcome(device: LeanDevice, welcome: Welcome): void;
  /** A stream that had been welcomed has ended. */
  onLoss(): void;
  onRun(device: LeanDevice, call: Call): void;
}

export class LeanDevice implements SocketListener {
  private readonly bootId = randomUUID();
  private readonly backoff = new Backoff(systemClock);
  private readonly seenCallIds = new Set<string>();
  /** For each latched stop, whether the stop function has run since. */
  private readonly stops = new Map<string, boolean>();
  private unconfirmed: Uint8Array[] = [];
  private confirmedAnswers = 0;
  private socket: LeanSocket | undefined;
  private welcomed = false;
  private unansweredBeats = 0;

  constructor(
    readonly serial: number,
    private route: Route,
    private readonly host: DeviceHost,
  ) {}

  dial(): void {
    this.socket = new LeanSocket(this.route, this);
  }

  /** Sends a heartbeat, or gives up a stream that has left too many unanswered. */
  beat(mostUnanswered: number): void {
    if (!this.welcomed) return;
    if (this.unansweredBeats++ > mostUnanswered) this.socket!.cut();
    else this.socket!.send(HEARTBEAT);
  }

  onOpen(): void {
    const { serial, bootId, stops } = this;
    const labels = labelsToWire(Object.entries({ category: "robot", location: `lab-${serial % 100}` }));
    const ids = [...stops.keys()];
    const hello = {
      deviceId: `unit-${serial}`,
      bootId,
      declaration: { labels, functions: FUNCTIONS },
      statusJson: JSON.stringify({ battery: serial % 100 }),
      keptStops: { ids, confirmedIds: ids.filter((id) => stops.get(id)) },
      holdsCalls: true,
      lanes: true,
      guards: true,
    };
    this.socket!.send(encoded({ case: "hello", value: hello }));
  }

  onMessage(message: Buffer): void {
    const { frame } = decode(AttachResponseSchema, message);
    this.unansweredBeats = 0;
    if (frame.case === "welcome") this.resume(frame.value);
    else if (frame.case === "call") this.answer(frame.value);
    else if (frame.case === "heartbeatReply") this.confirm(frame.value.confirmation!);
    else if (frame.case === "confirmation") this.confirm(frame.value);
    else if (frame.case === "mark") this.socket!.send(MARK_SEEN);
    else if (frame.case === "move" || frame.case === "goodbye") this.socket!.cut();
    else if (frame.case === "stopChange" && frame.value.released) this.stops.delete(frame.value.id);
    else if (frame.case === "stopChange") this.stops.set(frame.value.id, this.stops.get(frame.value.id) ?? false);
  }

  onClose(): void {
    if (this.welcomed) this.host.onLoss();
    this.welcomed = false;
    this.route = this.host.routeAfter(this.route);
    void this.backoff.wait().then(() => this.dial());
  }

  private resume(welcome: Welcome): void {
    this.welcomed = true;
    this.confirmedAnswers = 0;
    this.backoff.reset();
    for (const answer of this.unconfirmed) this.socket!.send(answer);
    this.host.onWelcome(this, welcome);
  }

  /** Only a call that says it is resent is looked up, so that any other repeat shows as a second run. */
  private answer(call: Call): void {
    const { callId } = call;
    if (call.resent && this.seenCallIds.has(callId)) return;
    this.seenCallIds.add(callId);
    const isStop = call.function === "estop";
    const denied = !isStop && this.stops.size > 0;
    if (!denied) this.host.onRun(this, call);
    if (isStop) for (const id of this.stops.keys()) this.stops.set(id, true);
    const value = denied
      ? { callId, outcome: Outcome.DENIED, error: { code: "stopped", message: "The device is stopped." } }
      : { callId, outcome: Outcome.SUCCEEDED, resultJson: '{"ok":true}', firedAtMs: Date.now() };
    const answer = encoded({ case: "answer", value });
    this.unconfirmed.push(answer);
    this.socket!.send(answer);
  }

  private confirm({ answers }: Confirmation): void {
    if (answers > this.confirmedAnswers) this.unconfirmed = this.unconfirmed.slice(answers - this.confirmedAnswers);
    this.confirmedAnswers = answers;
  }
}
