import { randomBytes } from "node:crypto";
import { setMaxListeners } from "node:events";
import { uptime } from "node:os";
import { type Logger, pino } from "pino";
import { Backoff } from "../core/backoff.ts";
import { type Clock, every, systemClock, within } from "../core/clock.ts";
import { FleetError } from "../core/errors.ts";
import { SteadyClock } from "../core/steady-clock.ts";
import { timeLimit, withTimeLimit } from "../core/time-limit.ts";
import { Bus } from "./bus/bus.ts";
import { connectToNats, usesTls } from "./bus/connection.ts";
import { AccountWatch } from "./store/account-watch.ts";
import { watchDomains } from "./store/domains.ts";
import { Store } from "./store/store.ts";
import { Fleet } from "./fleet/fleet.ts";
import { Guards } from "./guards/guards.ts";
import { Leases } from "./bus/leases.ts";
import { type Endpoint, Gate } from "./server/gate.ts";
import { advertisedUrl } from "./server/addresses.ts";
import { listen } from "./server/listener.ts";
import { maxRequestBytes } from "./server/api.ts";
import { isLoopback } from "../core/addresses.ts";
import { Audit } from "./access/audit.ts";
import { Authoriser } from "./access/authoriser.ts";
import { Tokens } from "./access/tokens.ts";
import type { Settings } from "./settings.ts";
import type { DescService } from "@bufbuild/protobuf";
import { standardServices } from "./monitor/grpc.ts";
import { watchGauge, watchGuards, watchStore } from "./monitor/metrics.ts";
import { openMonitorPort, probePages } from "./monitor/pages.ts";
import { keepBarrier } from "./upgrade/barrier.ts";
import { watchOutdated } from "./upgrade/outdated.ts";

/** What the registry and the dispatcher are both built on. */
export interface Platform {
  readonly settings: Settings;
  readonly clock: Clock;
  /** For deadlines, locks and intervals, and the time that devices are told. */
  readonly steady: SteadyClock;
  readonly log: Logger;
  readonly bus: Bus;
  readonly store: Store;
  readonly leases: Leases;
  readonly fleet: Fleet;
  readonly tokens: Tokens;
  readonly guards: Guards;
  readonly audit: Audit;
  /** Aborts when the process begins to stop. */
  readonly stopping: AbortSignal;
}

export interface Role {
  readonly name: string;
  readonly defaultPort: number;
  /** All that its port answers. */
  readonly services: readonly DescService[];
  start(platform: Platform): Serving;
}

export interface Serving {
  /** By path. */
  readonly endpoints: ReadonlyMap<string, Endpoint>;
  /** Hands its work on, until `signal` aborts. `answered` resolves once no request is left. */
  drain?(signal: AbortSignal, answered: Promise<void>): Promise<void>;
  /** Stores what is left, until `signal` aborts. */
  flush?(signal: AbortSignal): Promise<void>;
}

const FLUSH_MS = 8000;
const GOODBYE_MS = 1000;
const TIDY_MS = 600_000;

async function onceStorageAnswers<Value>(
  { clock, log, stopping }: Pick<Platform, "clock" | "log" | "stopping">,
  work: () => Promise<Value>,
  onWait?: (reason: string) => void,
): Promise<Value> {
  const backoff = new Backoff(clock, 50, 2000);
  for (;;) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof FleetError && error.code === "connection_error") || stopping.aborted) throw error;
      log.warn({ reason: error.message }, "waiting for NATS");
      onWait?.(error.message);
      await backoff.wait(stopping);
      stopping.throwIfAborted();
    }
  }
}

/** The store remembers each step of the wall clock, so that stored deadlines still hold after a restart. */
function steadyClockOf(basics: Pick<Platform, "clock" | "log" | "stopping">, { installation }: Store): SteadyClock {
  const steady = new SteadyClock(basics.clock, () => uptime() * 1000, installation.facts.clockSkewMs);
  const save = (): Promise<void> => installation.change((facts) => ({ ...facts, clockSkewMs: steady.skewMs }));
  steady.steps.listen(() => {
    basics.log.warn("the wall clock was stepped; deadlines, locks and intervals keep their lengths");
    onceStorageAnswers(basics, save).catch(() => {});
  });
  return steady;
}

async function shutDown(
  { settings, clock, bus, leases, fleet, audit }: Platform,
  gate: Gate,
  serving: Serving,
): Promise<void> {
  await withTimeLimit(timeLimit(clock, settings.drainTime), async (signal) => {
    const answered = gate.emptied(signal);
    await Promise.all([serving.drain?.(signal, answered), answered]);
  });
  await withTimeLimit(timeLimit(clock, bus.connected ? FLUSH_MS : 0), (signal) =>
    Promise.all([serving.flush?.(signal), fleet.stop(signal), audit.flushed(signal)]),
  );
  leases.end();
  await within(clock, GOODBYE_MS, bus.flush());
}

/** Runs one role until `signal` aborts, then stops it in stages. `onReady` is called once it takes requests. */
export async function runService(
  role: Role,
  settings: Settings,
  signal: AbortSignal,
  onReady: (url: string) => void,
): Promise<void> {
  if (settings.adminToken === undefined) {
    throw new FleetError("invalid_argument", "A service needs the first admin's token. Set FLEETCALL_ADMIN_TOKEN.");
  }
  if (!settings.insecure && !usesTls(settings) && !settings.natsUrl.every((url) => isLoopback(new URL(url).hostname))) {
    throw new FleetError(
      "invalid_argument",
      "NATS is beyond loopback. Use a tls:// URL, or allow cleartext with --insecure.",
    );
  }
  // Every open stream listens for the stop.
  setMaxListeners(0, signal);
  const id = randomBytes(6).toString("hex");
  const clock = systemClock;
  const destination = pino.destination(2);
  const log = pino({ level: settings.logLevel, base: { role: role.name, process: id } }, destination);
  const basics = { settings, clock, log, stopping: signal };
  let bus: Bus | undefined;
  let store: Store | undefined;
  let account: AccountWatch | undefined;
  let domainConflict: (() => string | undefined) | undefined;
  let waitingFor: string | undefined;
  const startStep = <Value>(work: () => Promise<Value>): Promise<Value> =>
    onceStorageAnswers(basics, work, (reason) => (waitingFor = reason)).finally(() => (waitingFor = undefined));
  const readiness = (): string | undefined => {
    if (gate.phase === "open")
      return bus?.connected
        ? (account?.problem ?? domainConflict?.() ?? store?.history.problem)
        : (bus?.refusal ?? "no connection to NATS");
    const cause = gate.phase === "starting" && (account?.problem ?? waitingFor);
    return cause ? `starting: ${cause}` : gate.phase;
  };
  const openToAll = new Map([...probePages(readiness), ...standardServices(role.services, () => !readiness())]);
  const gate: Gate = new Gate(role.name, maxRequestBytes(settings.limits), clock, openToAll);
  watchGauge("fleetcall_nats_connected", "1 while this process has its connection to NATS.", () =>
    Number(bus?.connected ?? 0),
  );
  const listener = await listen(settings, settings.port ?? role.defaultPort, gate, log);
  let closeMonitor = (): void => {};
  try {
    closeMonitor = await openMonitorPort(role.name, settings, readiness);
    const name = `fleetcall-${role.name}-${id}`;
    bus = new Bus(await startStep(() => connectToNats(settings, name)), log);
    store = new Store(bus, settings, clock, log);
    account = new AccountWatch(bus, settings.replicas, clock, log);
    await startStep(async () => {
      await account!.require();
      await store!.open();
    });
    await account.start();
    store.history.start();
    watchStore(store);
    const steady = steadyClockOf(basics, store);
    const leases = new Leases(
      {
        id,
        role: role.name,
        url: advertisedUrl(listener.url, settings.advertiseHost),
        storeDomain: () => account!.domain,
      },
      bus,
      steady,
    );
    const shared = { ...basics, steady, bus, store, leases };
    watchOutdated(shared);
    const conflict = watchDomains(leases, log);
    // One that was told its domain stays ready, so that a stray service cannot take the others out.
    if (settings.natsDomain === undefined) domainConflict = conflict;
    const fleet = new Fleet(shared);
    const tokens = new Tokens(settings.adminToken, shared);
    const guards = new Guards(shared);
    watchGuards(guards);
    const audit = new Audit(store.audit, bus, leases, clock);
    await startStep(() => fleet.load(signal));
    // By now the others tell this process of every change, so none falls between.
    await startStep(() => Promise.all([tokens.load(), guards.load(), fleet.labels.load()]));
    const { retention } = store;
    every(clock, TIDY_MS, () => {
      if (!leases.leads) return;
      tokens.forgetEnded(clock.now() - retention.keepAudit).catch(() => {});
      guards.forgetEnded(steady.now() - Math.max(retention.keepAudit, retention.keepOperations)).catch(() => {});
      const isStanding = (tenant: string, id: string): boolean =>
        guards.of(tenant).stops.some((stop) => stop.id === id);
      fleet.labels.forgetEmpty(clock.now() - retention.keepAudit, isStanding).catch(() => {});
    });
    const platform = { ...shared, fleet, tokens, guards, audit };
    keepBarrier(platform);
    const serving = role.start(platform);
    await bus.flush();
    gate.open(new Authoriser(tokens, audit, clock), serving.endpoints);
    leases.serve();
    await bus.flush();
    log.info({ url: listener.url }, "ready");
    onReady(listener.url);

    if (!signal.aborted) await new Promise((resolve) => signal.addEventListener("abort", resolve));
    log.info("stopping");
    gate.shut();
    leases.drain();
    listener.drain();
    // Each stage has its own limit. This one holds whatever they wait for.
    await within(clock, settings.drainTime + FLUSH_MS + 2 * GOODBYE_MS, shutDown(platform, gate, serving));
    // If the log's reader has gone, a line that is still unwritten at the exit would keep the process there for ever.
    const written = new Promise((resolve) => destination.once("drain", resolve).once("error", resolve));
    log.info("stopped");
    if (log.isLevelEnabled("info")) await within(clock, GOODBYE_MS, written);
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    listener.close();
    closeMonitor();
    if (bus) await within(clock, GOODBYE_MS, bus.close());
  }
}
