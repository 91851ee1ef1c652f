import { join } from "node:path";
import { hasJoined, readHome, writeHome } from "../../client/endpoint/home.ts";
import { FleetError } from "../../core/errors.ts";
import { VERSION } from "../../gateway/mcp/version.ts";
import { keepRunning, type Child } from "./child.ts";
import { claimHome, type Claim } from "./claim.ts";
import { openControl, type LocalStatus, type Phase } from "./control.ts";
import { openLogFile } from "./log-file.ts";
import { describeNatsServer, type NatsServer } from "./nats-server.ts";
import { startReaper } from "./reaper.ts";
import { lanUrlOf, type Plan, prepareLaunch, ROLES, urlOf, type Role } from "./roles.ts";
import { settle } from "./settings.ts";
import { followAddresses, type LanMode, prepareLan } from "./lan.ts";

const CLAIM_CHECK_MS = 2000;

/** Roles of one stage start together. The stages start in this order, and stop in the opposite one. */
const STAGES: Role[][] = [["nats"], ROLES.filter((role) => role !== "nats")];

/** The registry writes the machine's address into invites, and the gateway answers only to names that it knows. */
const KNOW_ADDRESS: Role[] = ["registry", "gateway"];

interface SupervisorOptions {
  home: string;
  port?: number;
  lan?: LanMode;
  announces?: boolean;
  natsServer: NatsServer;
  notify: (line: string) => void;
  signal?: AbortSignal;
}

export interface Supervisor {
  status: LocalStatus;
  /** Resolves when everything has stopped, for whatever reason. */
  stopped: Promise<void>;
  stop(): Promise<void>;
}

function statusOf({ port, lan, natsServer }: Plan, logs: string, children: Child[]): LocalStatus {
  const restarting = children.filter((child) => child.pid() === undefined).map(({ role }) => role);
  const processes = children.flatMap((child) => {
    const pid = child.pid();
    return pid === undefined ? [] : [{ role: child.role, pid }];
  });
  return {
    url: urlOf("dispatcher", port),
    gateway_url: urlOf("gateway", port),
    ...(lan && {
      lan: {
        url: lanUrlOf("dispatcher", port, lan),
        gateway_url: lanUrlOf("gateway", port, lan),
        fingerprint: lan.tls?.fingerprint ?? null,
      },
    }),
    processes,
    ...(restarting.length > 0 && { restarting }),
    nats_server: natsServer,
    supervisor_pid: process.pid,
    version: VERSION,
    logs,
  };
}

/** Runs the system until `ending` aborts, and leaves nothing running however it ends. */
async function runSystem(
  { home, port: askedPort, lan: lanMode, announces = true, natsServer, notify: tellUser }: SupervisorOptions,
  claim: Claim,
  ending: AbortController,
  onReady: (status: () => LocalStatus) => void,
): Promise<void> {
  const ended = new Promise((resolve) => ending.signal.addEventListener("abort", resolve));
  readHome(home); // Refuses a newer format before anything is overwritten.
  if (hasJoined(home)) {
    const advice = "To run one here too, set FLEETCALL_HOME to another folder.";
    throw new FleetError("conflict", `${home} has joined another control plane, and holds its token. ${advice}`);
  }
  const settings = await settle(home, askedPort, claim.afterCrash);
  const { port, admin_token: adminToken, nats_password: natsPassword } = settings;
  const plan = { home, port, adminToken, natsPassword, natsServer, lan: lanMode && (await prepareLan(home, lanMode)) };
  const url = urlOf("dispatcher", port);
  const logs = join(home, "logs");
  const logFile = openLogFile(join(logs, "supervisor.log"));
  const log = (line: string): void => logFile(`${new Date().toISOString()} ${line}\n`);
  const notify = (line: string): void => {
    log(line);
    tellUser(line);
  };

  const reaper = startReaper();
  const children: Child[] = [];
  // Without its claim no command could reach this supervisor again.
  const claimCheck = setInterval(() => claim.isHeld() || ending.abort(), CLAIM_CHECK_MS);
  try {
    for (const stage of STAGES) {
      if (ending.signal.aborted) return;
      for (const role of stage)
        children.push(keepRunning(role, () => prepareLaunch(role, plan), { home, logs, reaper, notify }));
      await Promise.race([ended, Promise.all(children.map((child) => child.started))]);
    }
    if (ending.signal.aborted) return;
    writeHome(home, { url, token: adminToken });
    const onError = (error: Error): void => log(`It cannot announce itself: ${error.message}`);
    const onMove = async (): Promise<void> => {
      notify(`This machine's address is now ${plan.lan?.address}. The registry and the gateway restart to use it.`);
      await Promise.all(children.filter(({ role }) => KNOW_ADDRESS.includes(role)).map((child) => child.restart()));
    };
    const followed =
      plan.lan && followAddresses(plan.lan, { port, announces, onMove, onError }, ending.signal).catch(onError);
    log(`Running at ${url}, with ${describeNatsServer(natsServer)}.`);
    onReady(() => statusOf(plan, logs, children));
    await ended;
    await followed;
  } finally {
    clearInterval(claimCheck);
    for (const stage of STAGES.toReversed()) {
      await Promise.all(children.filter(({ role }) => stage.includes(role)).map((child) => child.stop()));
    }
    reaper.close();
    log("Stopped.");
  }
}

/** Makes this process the supervisor of a home and starts its system. Gives nothing if the home has another. */
export async function supervise(options: SupervisorOptions): Promise<Supervisor | undefined> {
  const ending = new AbortController();
  const end = (): void => ending.abort();
  let phase = (): Phase => ({ name: "starting" });
  const control = await openControl((request) => {
    if (request === "stop") end();
    return ending.signal.aborted ? { name: "stopping" } : phase();
  });
  options.signal?.addEventListener("abort", end);
  if (options.signal?.aborted) end();

  const live = async (onReady: (status: () => LocalStatus) => void): Promise<boolean> => {
    let claim: Claim | undefined;
    try {
      claim = await claimHome(options.home, control.address);
      if (claim) await runSystem(options, claim, ending, onReady);
      return claim !== undefined;
    } finally {
      claim?.release();
      control.close();
      options.signal?.removeEventListener("abort", end);
    }
  };

  return new Promise((resolve, reject) => {
    const stopped = live((status) => {
      phase = () => ({ name: "running", status: status() });
      resolve({ status: status(), stopped, stop: () => (end(), stopped) });
    }).then((claimed) => {
      if (claimed) reject(new FleetError("cancelled", "The local system was stopped before it was ready."));
      else resolve(undefined);
    }, reject);
  });
}
