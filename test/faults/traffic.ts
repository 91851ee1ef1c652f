// Continuous calls of every kind, each written into the history with all that its client was told.
import { setTimeout as sleep } from "node:timers/promises";
import { type BroadcastOptions, type Fleet, FleetError, type RepliesResult } from "fleetcall";
import type { Call, Ending, History } from "./history.ts";
import type { Random } from "./random.ts";

const EVERYONE = "function(count)";
const timeoutMs = 2500;

function endingOf({ device_id, outcome = "succeeded", result, error }): Ending {
  return { device_id, outcome, content: JSON.stringify(result ?? error?.message ?? null) };
}

const endingsIn = ({ replies, others }: RepliesResult): Ending[] => [...replies, ...others].map(endingOf);

type Kind = (fleet: Fleet, call: Call, deviceId: string) => Promise<void>;

const invoke =
  (keyed: boolean): Kind =>
  async (fleet, call, deviceId) => {
    const options = { timeoutMs, idempotencyKey: keyed ? `key-${call.number}` : undefined };
    const result = await fleet.invoke(`device(${deviceId}).${EVERYONE}`, { call: call.number }, options);
    call.correlationId = result.correlation_id;
    call.seen.push(endingOf(result));
  };

const invokeMany: Kind = async (fleet, call) => {
  const { stored, correlation_id, results, errors } = await fleet.invokeMany(
    EVERYONE,
    { call: call.number },
    { timeoutMs },
  );
  if (stored) call.correlationId = correlation_id;
  call.seen.push(...[...results, ...errors].map(endingOf));
};

const broadcast =
  (options: BroadcastOptions, cancel = false): Kind =>
  async (fleet, call) => {
    const id = (await fleet.broadcast(EVERYONE, { call: call.number }, { timeoutMs, ...options })).correlation_id;
    call.correlationId = id;
    if (cancel) await fleet.cancel(id);
    call.seen.push(...endingsIn(await fleet.awaitReplies(id, { timeoutMs })));
  };

const FAN_OUTS = {
  invoke_many: invokeMany,
  broadcast: broadcast({}),
  "timed broadcast": broadcast({ fireInMs: 300, where: "status.serial != 1" }),
  "cancelled broadcast": broadcast({ fireInMs: 50 }, true),
  "queued broadcast": broadcast({ queueForMs: 4000 }),
  rollout: broadcast({ maxConcurrency: "50%", maxFailures: 3 }),
  "cancelled rollout": broadcast({ maxConcurrency: "20%" }, true),
};
const SINGLES = { invoke: invoke(false), "keyed invoke": invoke(true) };

export class Traffic {
  readonly calls: Call[] = [];
  readonly ticks: History["ticks"] = [];
  private running = true;
  private readonly loops: Promise<void>[] = [];

  constructor(
    private readonly deviceIds: string[],
    private readonly random: Random,
  ) {}

  /** Starts one client's loops. */
  call(fleet: Fleet): void {
    this.loops.push(
      ...[SINGLES, FAN_OUTS, FAN_OUTS, { invoke: SINGLES.invoke }].map((kinds) => this.loop(fleet, kinds)),
    );
  }

  /** Follows the devices' events until the client is closed. */
  async listen(fleet: Fleet): Promise<void> {
    for await (const { device_id, payload } of fleet.subscribe("event(tick)")) {
      this.ticks.push({ source: `${device_id}/${payload["life"]}`, number: payload["number"] });
    }
  }

  async stop(): Promise<void> {
    this.running = false;
    await Promise.all(this.loops);
  }

  /** Reads every stored call again, to its end. */
  async readBack(fleet: Fleet): Promise<void> {
    const stored = this.calls.filter(({ correlationId }) => correlationId);
    const readSome = async () => {
      for (let call; (call = stored.pop());) {
        const result = await fleet.awaitReplies(call.correlationId, { timeoutMs: 60_000 }).catch((error) => {
          if (error.code !== "not_found") throw error;
        });
        if (!result) continue;
        call.final = {
          done: result.done,
          candidates: result.candidates,
          counts: result.counts,
          endings: endingsIn(result),
        };
      }
    };
    await Promise.all(Array.from({ length: 8 }, readSome));
  }

  private async loop(fleet: Fleet, kinds: Record<string, Kind>): Promise<void> {
    while (this.running) {
      const [kind, make] = this.random.pick(Object.entries(kinds));
      const call: Call = { number: this.calls.length + 1, kind, seen: [] };
      this.calls.push(call);
      try {
        await make(fleet, call, this.random.pick(this.deviceIds));
      } catch (error) {
        if (!(error instanceof FleetError) || error.code === "internal") throw error;
        call.unsent = !call.correlationId && !error.details.sent;
        await sleep(50);
      }
    }
  }
}
