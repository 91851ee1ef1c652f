// Discovery among many records, and grouped queries: their time, the registry's memory, and what they cost a call.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { connect, type Fleet, type QueryOptions } from "fleetcall";
import { type Service, startCluster } from "../support/cluster.ts";
import { MATCHES, storeRecords } from "../support/records.ts";
import { until } from "../support/until.ts";
import { withEmptyCall } from "./baselines.ts";
import { expectCount, type Samples, timed, times } from "./samples.ts";
import { liveMegabytes } from "./system.ts";
import { blockOf, inBlocks, inTurns, timing } from "./turns.ts";
import { startWorker } from "./worker.ts";
import type { Devices } from "./workers/devices.ts";
import { deviceIds, fewRounds, type Plan } from "./workload.ts";

/** The smaller size is this part of the larger. */
export const QUERY_SCALE = 10;
const EVENTS_A_ROUND = 10;

/** Runs a query over and over for as long as `work` takes. */
async function whileQuerying<Value>(query: () => Promise<unknown>, work: () => Promise<Value>): Promise<Value> {
  let running = true;
  const querying = (async () => {
    while (running) await query();
  })();
  return (await Promise.all([work().finally(() => (running = false)), querying]))[0];
}

/** Takes samples that are spread over the time of one query. The registry stands still during each. */
async function heapOver(queryMs: number, rounds: number, registry: Service, home: string): Promise<number[]> {
  const taken = [];
  for (let round = 0; round < rounds; round++)
    taken.push(await sleep(queryMs / rounds).then(() => liveMegabytes(registry.pid, home)));
  return taken;
}

async function emitEvents(fleet: Fleet, emit: (rounds: number) => Promise<unknown>, each: number, devices: number) {
  for (let done = 0; done < each;) {
    const rounds = Math.min(EVENTS_A_ROUND, each - done);
    await emit(rounds);
    done += rounds;
    const stored = async () => (await fleet.query({ from: "events", select: "count()" })).matched === done * devices;
    await until("the events are stored", stored, 120_000);
  }
}

function measureDiscovery(fleet: Fleet, { calls }: Plan): Promise<Samples> {
  const discover = async () => {
    const { returned } = await fleet.discover("device(location:lab-0)", { includeOffline: true });
    expectCount("rows", returned, MATCHES);
  };
  return withEmptyCall((call) => inBlocks(calls / 2, { discover: blockOf(discover), "empty call": blockOf(call) }));
}

type Queries = Record<string, () => Promise<void>>;

/** Fills a control plane, and gives `next` its queries once its devices have left. */
async function measureAt(
  size: "few" | "many",
  plan: Plan,
  next: (queries: Queries) => Promise<Samples>,
): Promise<Samples> {
  const [records, targets] = [plan.records, plan.large].map((count) => (size === "few" ? count / QUERY_SCALE : count));
  const home = mkdtempSync(join(tmpdir(), "fleetcall-bench-"));
  const { NODE_OPTIONS = "", BENCH_PROFILES = "" } = process.env;
  const cluster = await startCluster({ registries: 0, env: { NODE_OPTIONS, BENCH_PROFILES } });
  const [fleet, worker] = [connect({ url: cluster.url, token: cluster.token }), await startWorker<Devices>("devices")];
  try {
    await storeRecords(cluster.nats.urls, records);
    const probe = `${NODE_OPTIONS} --import=${new URL("./heap-probe.js", import.meta.url)}`;
    const registry = await cluster.add("registry", { NODE_OPTIONS: probe, FLEETCALL_HOME: home });
    const samples = size === "many" ? await measureDiscovery(fleet, plan) : {};
    const ids = deviceIds(targets).map((id) => `live-${id}`);
    await worker.call("attach", ids, { url: cluster.url, token: cluster.token, transport: plan.transport });
    const { correlation_id: of } = await fleet.invokeMany("function(mark)", {}, { timeoutMs: 120_000 });
    await emitEvents(fleet, (rounds) => worker.call("emit", rounds), plan.events, targets);

    const grouped = (rows: number, mean: string, options: QueryOptions) => async () => {
      const select = ["labels.location", "count()", `avg(${mean})`];
      const { matched, skipped } = await fleet.query({ ...options, select, groupBy: "labels.location" });
      expectCount("rows", matched - skipped, rows);
    };
    const queries = {
      devices: grouped(records, "status.battery", { from: "devices", selector: "device(unit-*)" }),
      results: grouped(targets, "result", { from: "results", of }),
      events: grouped(targets * plan.events, "payload.celsius", { from: "events", since: "1h" }),
    };
    const invoke = async () =>
      expectCount("results", Number((await fleet.invoke(`device(${ids[0]}).function(ping)`)).success), 1);
    for (const [name, query] of size === "many" ? Object.entries(queries) : []) {
      const queryMs = await timed(query);
      const idle = await liveMegabytes(registry.pid, home);
      const invokes = () => times(Math.ceil(plan.calls / 4), invoke);
      samples[`invoke before ${name}`] = await invokes();
      await whileQuerying(query, async () => {
        const busy = await heapOver(queryMs, fewRounds(plan), registry, home);
        samples[`query ${name} ${size} heap`] = [Math.max(idle, ...busy)];
        samples[`invoke beside ${name}`] = await invokes();
      });
      samples[`query ${name} ${size} idle heap`] = [idle];
    }
    // The heartbeats of ten times as many devices would slow the larger size down, on the same two cores.
    await worker.stop();
    const isQuiet = async () => (await fleet.discover("device(*)", { limit: 1 })).matched === 0;
    await until("the devices have left", isQuiet, 120_000);
    Object.assign(samples, await next(queries));
    await registry.kill("SIGTERM");
    return samples;
  } finally {
    await Promise.all([fleet.close(), worker.stop()]);
    await cluster.stop();
    rmSync(home, { recursive: true, force: true });
  }
}

/** The sizes take turns, since the machine's speed changes from one minute to the next. */
async function timeInTurns(few: Queries, many: Queries, { rounds }: Plan): Promise<Samples> {
  const samples: Samples = {};
  for (const name of Object.keys(many)) {
    const sides = { [`query ${name} few`]: timing(few[name]), [`query ${name} many`]: timing(many[name]) };
    // The larger size is warm already, and its query over the events takes many seconds.
    await few[name]();
    Object.assign(samples, await (name === "events" ? inTurns(Math.min(2, rounds), sides, 0) : inTurns(rounds, sides)));
  }
  return samples;
}

export const measureQueries = (plan: Plan): Promise<Samples> =>
  measureAt("few", plan, (few) => measureAt("many", plan, (many) => timeInTurns(few, many, plan)));
