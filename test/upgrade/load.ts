// Calls of every kind, made over and over. A job that takes several requests sends each through another client.
import { setTimeout as sleep } from "node:timers/promises";
import type { Fleet } from "fleetcall";
import { until } from "../support/until.ts";
import { LARGE_RESULT_CHARS, type Runs, THIN } from "./devices.ts";

const AGENTS = "device(kind:agent)";
const PAUSE_MS = 50;

/** What a client was told of one target. */
interface Told {
  call: string;
  device_id: string;
  outcome: string;
}

export class Load {
  /** Everything that went wrong. */
  readonly faults: string[] = [];
  private readonly told: Told[] = [];
  private readonly rounds = new Map<string, number>();
  private readonly loops: Promise<void>[];
  private stopped = false;

  constructor(
    /** Gives another client each time. */
    private readonly client: () => Fleet,
    private readonly agentIds: string[],
  ) {
    this.loops = Object.entries(this.jobs()).map(([name, job]) => this.repeat(name, job));
  }

  /** Resolves once each job has begun and ended since this call. */
  async round(): Promise<void> {
    const before = new Map(this.rounds);
    const isThrough = () => [...before].every(([name, count]) => this.rounds.get(name)! >= count + 2);
    await until("every job has had its turn", () => isThrough() || this.faults.length > 0, 90_000);
  }

  async stop(): Promise<void> {
    this.stopped = true;
    await Promise.all(this.loops);
  }

  /** Where what the clients were told is not what the devices did. */
  untruths(runs: Runs): string[] {
    const allowed = ({ device_id, outcome }: Told) =>
      outcome === "succeeded" ? [1] : outcome !== "unknown" ? [0] : device_id === THIN ? [0, 1] : [];
    return this.told
      .filter((told) => !allowed(told).includes(runs.of(told.device_id, told.call)))
      .map(({ call, device_id, outcome }) => `${call} on ${device_id}: ${outcome}, ran ${runs.of(device_id, call)}×`);
  }

  private async repeat(name: string, job: (call: string) => Promise<unknown>): Promise<void> {
    for (let round = 0; !this.stopped; round++) {
      this.rounds.set(name, round);
      const call = `${name} ${round}`;
      await job(call).catch((error) => {
        // A request can meet a service just as it stops. If it is known not to be sent, its caller can repeat it.
        if (error.code !== "connection_error" || error.details.sent !== false)
          this.faults.push(`${call}: ${error.message}`);
      });
      await sleep(PAUSE_MS);
    }
  }

  private note(call: string, rows: { device_id: string; outcome?: string; result?: unknown }[]): void {
    for (const { device_id, outcome = "succeeded", result } of rows) {
      this.told.push({ call, device_id, outcome });
      if (outcome === "succeeded" && result !== call && result !== call.padEnd(LARGE_RESULT_CHARS, "."))
        throw new Error(`${device_id} has another result than it gave.`);
    }
  }

  private noteAll(call: string, { candidates, offline_devices }, rows): void {
    this.note(call, rows);
    const named = new Set([...rows.map(({ device_id }) => device_id), ...offline_devices]);
    if (rows.length !== candidates || !this.agentIds.every((id) => named.has(id)))
      throw new Error(`Of ${candidates} targets, it accounts for ${[...named].join(", ")}.`);
  }

  private async invokeMany(call: string, name: string) {
    const result = await this.client().invokeMany(`${AGENTS}.function(${name})`, { call });
    this.noteAll(call, result, [...result.results, ...result.errors]);
    return result;
  }

  private async broadcast(call: string, selector: string, options: object = {}, params: object = {}): Promise<void> {
    const { correlation_id } = await this.client().broadcast(selector, { call, ...params }, options);
    const read = () => this.client().awaitReplies(correlation_id, { timeoutMs: 60_000 });
    const [one, other] = await Promise.all([read(), read()]);
    this.noteAll(call, one, [...one.replies, ...one.others]);
    this.noteAll(call, other, [...other.replies, ...other.others]);
  }

  private jobs(): Record<string, (call: string) => Promise<unknown>> {
    const { client, agentIds } = this;
    let turn = 0;
    const anyAgent = () => agentIds[turn++ % agentIds.length];
    const twice = async (call: string, send: (fleet: Fleet) => Promise<{ device_id: string }>) => {
      this.note(call, [await send(client())]);
      this.note(call, [await send(client())]);
    };
    /** An attempt that was refused as offline is not stored, so its repeat may rightly run. */
    const stored = (result) => (result.outcome === "unreachable" ? { ...result, device_id: "nobody" } : result);
    return {
      invoke: async (call) =>
        this.note(call, [await client().invoke(`device(${anyAgent()}).function(work)`, { call })]),
      "keyed invoke": (call) => {
        const selector = `device(${anyAgent()}).function(work)`;
        return twice(call, (fleet) => fleet.invoke(selector, { call }, { idempotencyKey: call }).then(stored));
      },
      "keyed fallback": (call) => {
        const ids = [anyAgent()];
        const options = { idempotencyKey: call };
        return twice(call, (fleet) => fleet.invokeDeviceWithFallback(ids, "work", { call }, options).then(stored));
      },
      "large results": (call) => this.broadcast(call, `${AGENTS}.function(dump)`),
      "invoke many": (call) => this.invokeMany(call, "work"),
      stop: async (call) => {
        const { succeeded } = await this.invokeMany(call, "estop");
        if (succeeded !== agentIds.length) throw new Error(`It got through to ${succeeded} devices only.`);
      },
      broadcast: (call) => this.broadcast(call, "function(work)"),
      rollout: (call) => this.broadcast(call, "function(work)", { maxConcurrency: 1 }),
      "misspelt rollout": (call) => this.broadcast(call, "function(drive)", { maxConcurrency: 1 }, { sped: 1 }),
      // Operations that start together are listed together.
      listing: async (call) => {
        const fleet = client();
        const starts = agentIds.map((id) => fleet.broadcast(`device(${id}).function(work)`, { call }));
        const ids = (await Promise.all(starts)).map(({ correlation_id }) => correlation_id);
        await until("they are listed", async () => {
          const { operations } = await client().operations({ limit: 50 });
          return operations.some(({ correlation_id }) => ids.includes(correlation_id));
        });
      },
      mail: async (call) => {
        const { next_cursor: since } = await client().messages.inbox({ inbox: agentIds[0], limit: 1 });
        const { message_id } = await client().messages.send(agentIds[0], call, { idempotencyKey: call });
        const { messages } = await client().messages.inbox({ inbox: agentIds[0], since, limit: 200 });
        await client().messages.acknowledge(message_id, { inbox: agentIds[0] });
        if (!messages.some((message) => message.message_id === message_id)) throw new Error("It is not in the inbox.");
      },
      discovery: async () => {
        const { matched } = await client().discover(AGENTS, { includeOffline: true });
        if (matched !== agentIds.length) throw new Error(`It finds ${matched} devices.`);
      },
    };
  }
}
