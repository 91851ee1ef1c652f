import { LRUCache } from "lru-cache";
import { z } from "zod";
import { type BroadcastOptions, type Fleet, FleetError, RawJson, type Reply } from "../../../client/index.ts";
import { parseInstant } from "../../../core/instant.ts";
import { pause, systemClock } from "../../../core/clock.ts";
import { quote } from "../../../core/errors.ts";
import { isJsonObject, stringifyJson } from "../../../core/json.ts";
import { memberOf, withoutMember } from "../../../core/json-members.ts";
import { escapeValue } from "../../../core/selector/match.ts";
import { announcePresence, RPC, RpcError, type TheirBus } from "./bus.ts";
import { type Offered, undotted } from "./offered.ts";
import type { Body } from "./python-json.ts";

/** Their client subscribes to the replies only after it has sent the broadcast. */
const REPLY_HOLD_MS = 300;
/** So many of the longest ids fit in a selector. */
const IDS_AN_OPERATION = 240;
const MOST_UNDER_WAY = 5000;

const ENVELOPE = z.object({
  correlation_id: z.string().regex(/^[\w-]{1,128}$/),
  function: z.string().min(1),
  targets: z.array(z.string()).min(1, "an empty list never means everyone here"),
  where: z.string().nullish(),
  fire_at: z.number().nullish(),
  on_late: z.enum(["skip", "fire"]).nullish(),
});

type Outcome = Pick<Reply, "device_id" | "success"> & {
  result?: unknown;
  error?: object;
  actually_fired_at?: number | null;
};

function paramsIn({ text, value: { params = {} } }: Body): RawJson {
  if (!isJsonObject(params)) throw new RpcError(RPC.invalidParams, "params must be an object");
  return new RawJson(withoutMember(memberOf(text, "params") ?? "{}", "_dc_meta"));
}

/** The bus does not say who calls. What the caller claims goes no further than the audit log. */
function reasonIn({ value: { params } }: Body): string {
  const source = isJsonObject(params) && isJsonObject(params._dc_meta) && params._dc_meta.source_device;
  return `From Device Connect${typeof source === "string" ? `, by a caller that claims to be ${quote(source)}` : ""}.`;
}

/** Their commands and broadcasts, as calls to our devices under the bridge's token. */
export class Inbound {
  private readonly subscriptions = new Map<string, () => void>();
  private readonly seen = new LRUCache<string, true>({ max: 10_000 });
  private readonly cleanups: (() => void)[];
  private underWay = 0;

  constructor(
    private readonly bus: TheirBus,
    private readonly fleet: Fleet,
    private readonly offered: Offered,
  ) {
    this.cleanups = [
      offered.changes.listen(({ id, online }) => this.present(id, online)),
      bus.listen("broadcast", (body) => this.counted(body.value.function, () => this.broadcast(body))),
    ];
  }

  close(): void {
    for (const cleanup of this.cleanups) cleanup();
    for (const id of [...this.subscriptions.keys()]) this.present(id, false);
  }

  /** One subscription a device, so that a command to one that is gone fails at once. */
  private present(id: string, online: boolean): void {
    this.subscriptions.get(id)?.();
    this.subscriptions.delete(id);
    const answer = (method: string, body: Body): Promise<string> =>
      this.counted(method, () => this.command(id, method, body));
    if (online) this.subscriptions.set(id, this.bus.serve(`${id}.cmd`, "fleetcall", answer));
    announcePresence(this.bus, id, online ? "online" : "offline");
  }

  /** A stop has room of its own. */
  private counted<Value>(name: unknown, work: () => Promise<Value>): Promise<Value> {
    if (this.underWay >= MOST_UNDER_WAY * (name === "estop" ? 2 : 1))
      throw new Error(`The bridge has its limit of ${MOST_UNDER_WAY} calls under way.`);
    this.underWay++;
    return work().finally(() => this.underWay--);
  }

  private async command(id: string, method: string, body: Body): Promise<string> {
    const selector = `device(${this.offered.ourId(id) ?? id}).function(${escapeValue(method)})`;
    const ended = await this.fleet
      .invoke(selector, paramsIn(body), { llmReasoning: reasonIn(body) })
      .catch((error: unknown) => {
        if (!(error instanceof FleetError)) throw error;
        throw error.code === "no_match"
          ? new RpcError(RPC.unknownMethod, `Unknown method: ${method}`)
          : new RpcError(RPC.failed, `${error.code}: ${error.message}`);
      });
    if (ended.success) return stringifyJson(ended.result);
    throw new RpcError(
      ended.error.code === "invalid_params" ? RPC.invalidParams : RPC.failed,
      `Error invoking ${method} (${ended.outcome}): ${ended.error.message}`,
    );
  }

  /** Their devices hear the broadcast themselves, so only ours are called. */
  private async broadcast(body: Body): Promise<void> {
    const { data: envelope, error } = ENVELOPE.safeParse(body.value);
    if (error) throw new Error(`${error.issues[0]!.path.join(".")}: ${error.issues[0]!.message}`);
    const { correlation_id, targets, where, fire_at, on_late } = envelope;
    const ids = [...new Set(targets.flatMap((id) => this.offered.ourId(id) ?? []))];
    if (ids.length === 0 || this.seen.has(correlation_id)) return;
    this.seen.set(correlation_id, true);
    const options = {
      llmReasoning: `${reasonIn(body)} It is ${correlation_id} there.`,
      ...(where && { where, bindings: new RawJson(body.value.bindings ? memberOf(body.text, "bindings")! : "{}") }),
      ...(typeof fire_at === "number" && { fireAt: parseInstant(fire_at), onLate: on_late ?? "skip" }),
    };
    const held = pause(systemClock, REPLY_HOLD_MS);
    const relay = async (at: number): Promise<void> => {
      const selector = `device([${ids.slice(at, at + IDS_AN_OPERATION).join(",")}]).function(${escapeValue(envelope.function)})`;
      for await (const outcome of this.outcomes(
        selector,
        paramsIn(body),
        options,
        `device-connect ${correlation_id} ${at}`,
      )) {
        await held;
        this.reply(correlation_id, outcome);
      }
    };
    await Promise.all(
      Array.from({ length: Math.ceil(ids.length / IDS_AN_OPERATION) }, (_, part) => relay(part * IDS_AN_OPERATION)),
    );
  }

  /** As they come. While storage is away a stop must still go out, and they then come all at once. */
  private async *outcomes(
    selector: string,
    params: RawJson,
    options: BroadcastOptions,
    idempotencyKey: string,
  ): AsyncGenerator<Outcome> {
    const started = await this.fleet
      .broadcast(selector, params, { ...options, idempotencyKey })
      .catch((error: unknown) => {
        if (!(error instanceof FleetError && error.code === "connection_error" && error.details.sent === false))
          throw error;
      });
    // Only a stop is sent without being stored. Its outcomes cannot be followed, and sending it again does no harm.
    if (started && started.stored !== false) {
      yield* this.fleet.subscribe(`correlation:${started.correlation_id}`);
      return;
    }
    const { results, errors } = await this.fleet.invokeMany(selector, params, options);
    yield* results.map((row) => ({ ...row, success: true }));
    yield* errors
      .filter(({ outcome }) => outcome === "failed" || outcome === "rejected")
      .map((row) => ({ ...row, success: false }));
  }

  private reply(
    correlation_id: string,
    { device_id: ourId, success, result, error, actually_fired_at }: Outcome,
  ): void {
    const device_id = undotted(ourId);
    const publish = (ending: object): void =>
      this.bus.publish(
        `${device_id}.event.async_reply.${correlation_id}`,
        stringifyJson({ correlation_id, device_id, ...ending, actually_fired_at }),
      );
    try {
      publish({ success, result, error });
    } catch {
      publish({
        success: false,
        error: { code: "invoke_failed", message: "It ran, but its result is too large for this bus." },
      });
    }
  }
}
