import { randomBytes } from "node:crypto";
import { RawJson } from "../../../client/index.ts";
import { systemClock, within } from "../../../core/clock.ts";
import { isJsonObject } from "../../../core/json.ts";
import { memberOf, withoutMember } from "../../../core/json-members.ts";
import { NoAnswer, NotRun } from "../../../edge-agent/calls/relayed.ts";
import type { Call } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import { RPC, type TheirBus, Unsent } from "./bus.ts";
import type { Body } from "./python-json.ts";

/** A handler that overruns its deadline can still answer for this long. */
const OVERRUN_MS = 600_000;
const LONGEST_WAIT_MS = 2 ** 31 - 1;

function resultIn({ text, value: { error } }: Body): RawJson {
  if (error === undefined) return new RawJson(memberOf(text, "result") ?? "null");
  const { code, message } = isJsonObject(error) ? error : { code: undefined, message: error };
  const reason = typeof message === "string" ? message : "The device gave no reason.";
  throw code === RPC.unknownMethod ? new NotRun("not_found", reason) : new Error(reason);
}

/** Our calls to one of their devices. Each is sent once, and is `unknown` unless the bus or the device says otherwise. */
export class Requests {
  private commanding = false;
  private readonly awaited = new Map<string, (reply: Body) => void>();

  constructor(
    private readonly bus: TheirBus,
    private readonly deviceId: string,
  ) {}

  /** `leftMs` is the time until the call's deadline. */
  async call({ function: name, paramsJson }: Call, leftMs: number): Promise<RawJson> {
    // It would let our callers pose as one of their devices.
    const params = withoutMember(paramsJson, "_dc_meta");
    const waitMs = Math.min(Math.max(0, leftMs) + OVERRUN_MS, LONGEST_WAIT_MS);
    const id = randomBytes(6).toString("hex");
    // A Python device runs one command at a time, but broadcasts beside it, so a stop need not wait for a slow call.
    const sending = this.commanding
      ? this.asBroadcast(id, name, params, waitMs)
      : this.asCommand(id, name, params, waitMs);
    const reply = await sending.catch((error: unknown) => {
      if (error instanceof Unsent) throw new NotRun("device_offline", `${error.message} The call was not sent.`);
    });
    if (!reply) throw new NoAnswer();
    return resultIn(reply);
  }

  hearReply(correlationId: string, reply: Body): void {
    this.awaited.get(correlationId)?.(reply);
  }

  private async asCommand(id: string, name: string, params: string, waitMs: number): Promise<Body> {
    this.commanding = true;
    const request = `{"jsonrpc":"2.0","id":"d2d-${id}","method":${JSON.stringify(name)},"params":${params}}`;
    return this.bus.request(`${this.deviceId}.cmd`, request, waitMs).finally(() => (this.commanding = false));
  }

  private async asBroadcast(id: string, name: string, params: string, waitMs: number): Promise<Body | undefined> {
    const head = JSON.stringify({ correlation_id: `br-${id}`, function: name, targets: [this.deviceId] });
    this.bus.publish("broadcast", `${head.slice(0, -1)},"params":${params}}`);
    const reply = new Promise<Body>((resolve) => this.awaited.set(`br-${id}`, resolve));
    return within(systemClock, waitMs, reply).finally(() => this.awaited.delete(`br-${id}`));
  }
}
