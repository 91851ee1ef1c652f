// A stand-in for dispatchers, behind the edge agent's link interface.
import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { type ErrorCode, FleetError } from "../../core/errors.ts";
import { outcomeName } from "../../core/outcomes.ts";
import { decode, encode } from "../../core/wire.ts";
import { Agent } from "../../edge-agent/agent.ts";
import type { DeviceDefinition, DeviceOptions } from "../../edge-agent/index.ts";
import type { Link, LinkListener, OutgoingFrame } from "../../edge-agent/link/link.ts";
import type { Platform } from "../../edge-agent/options.ts";
import {
  type AttachRequest,
  AttachRequestSchema,
  AttachResponseSchema,
  type CallSchema,
} from "../../proto/gen/fleetcall/v1/device_pb.ts";
import { ManualClock, settle } from "./manual-clock.ts";

type Sent = AttachRequest["frame"];
type CallFields = Omit<Extract<MessageInitShape<typeof CallSchema>, { $typeName?: undefined }>, "$typeName">;

export class FakeLink implements Link {
  readonly frames: Sent[] = [];
  state: "open" | "ended" | "destroyed" = "open";

  constructor(
    private readonly plane: FakePlane,
    readonly url: string,
    private readonly listener: LinkListener,
  ) {}

  send(outgoing: OutgoingFrame) {
    if (this.state !== "open") return;
    const { frame } = decode(AttachRequestSchema, encode(AttachRequestSchema, { frame: outgoing }));
    this.frames.push(frame);
    queueMicrotask(() => this.react(frame));
  }

  end() {
    this.state = "ended";
    if (this.plane.mode !== "silent") queueMicrotask(() => this.fail());
  }

  destroy() {
    this.state = "destroyed";
  }

  deliver(frame: MessageInitShape<typeof AttachResponseSchema>["frame"]) {
    if (this.state !== "destroyed") this.listener.onFrame(create(AttachResponseSchema, { frame } as object).frame);
  }

  fail(code: ErrorCode = "connection_error") {
    if (this.state !== "destroyed") this.listener.onClose(new FleetError(code, "It ended."));
  }

  welcome() {
    this.deliver({
      case: "welcome",
      value: { heartbeatIntervalMs: 1000, silenceLimitMs: 3000, limits: this.plane.limits },
    });
  }

  /** Sends a call, by default of `run` with a minute to its deadline, and waits for what follows at once. */
  async call(callId: string, fields: CallFields = {}) {
    this.deliver({
      case: "call",
      value: { callId, function: "run", deadlineMs: this.plane.now() + 60_000, ...fields },
    });
    await settle();
  }

  sent<Case extends Sent["case"]>(wanted: Case) {
    type Value = Extract<Sent, { case: Case }>["value"];
    return this.frames.filter((frame) => frame.case === wanted).map((frame) => frame.value as Value);
  }

  /** Each answer as `call outcome` or `call outcome code`. */
  outcomes() {
    return this.sent("answer").map(({ callId, outcome, error }) =>
      `${callId} ${outcomeName(outcome)} ${error?.code ?? ""}`.trim(),
    );
  }

  private react(frame: Sent) {
    const { mode } = this.plane;
    if (mode === "silent") return;
    if (mode !== "up" && mode !== "slow") return this.fail(mode);
    if (frame.case === "hello" && mode === "up") this.welcome();
    if (frame.case === "heartbeat") {
      this.deliver({ case: "heartbeatReply", value: { echo: frame.value.echo, sentAtMs: this.plane.now() } });
    }
  }
}

export class FakePlane implements Platform {
  readonly clock = new ManualClock();
  readonly links: FakeLink[] = [];
  /** What went to `onError`, as `source: message`. */
  readonly errors: string[] = [];
  /** `slow` answers heartbeats and leaves the welcome to the test. A code ends every stream with that error. */
  mode: "up" | "slow" | "silent" | ErrorCode = "up";
  urls = ["http://127.0.0.1:1"];
  limits: Record<string, number> = {};
  /** The control plane's time less the monotonic clock: five minutes behind the device's wall clock. */
  leadMs = this.clock.wallLeadMs - 300_000;

  get link() {
    return this.links.at(-1)!;
  }

  now() {
    return this.clock.monotonic() + this.leadMs;
  }

  endpoint = () => ({ urls: this.urls, token: "token" });

  openLink: Platform["openLink"] = (url, _token, listener) => {
    this.links.push(new FakeLink(this, url, listener));
    return this.link;
  };

  openFleet: Platform["openFleet"] = () => {
    throw new Error("This control plane serves no clients.");
  };

  start(definition: Partial<DeviceDefinition> = {}, options: DeviceOptions = {}) {
    const onError: DeviceOptions["onError"] = (error, { source }) =>
      this.errors.push(`${source}: ${(error as Error).message}`);
    return Agent.start({ id: "dev-1", ...definition }, { clock: this.clock, onError, ...options }, this);
  }

  /** Cuts the link, and waits for the device to have another. */
  async reconnect() {
    const old = this.link;
    old.fail();
    while (this.link === old) await this.clock.advance(100);
  }
}
