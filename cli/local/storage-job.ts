// Backups talk to NATS, which the command line never does itself, so they run in a process of their own.
import { fork } from "node:child_process";
import { existsSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { homeFolder } from "../../client/endpoint/home.ts";
import { type ErrorCode, FleetError } from "../../core/errors.ts";
import { printNote } from "../output/print.ts";
import { endOf, keepRunning } from "./child.ts";
import { claimHome } from "./claim.ts";
import { openControl } from "./control.ts";
import { findNatsServer } from "./nats-server.ts";
import { pickPorts } from "./ports.ts";
import { startReaper } from "./reaper.ts";
import { compiled, dataFolderOf, natsLaunch, natsUrlOf, NO_OTHER_NATS, PORT_COUNT } from "./roles.ts";
import { newSecret, readLocalSettings } from "./settings.ts";
import { localStatus } from "./system.ts";

export interface BackupSummary {
  file: string;
  created_at: number;
  streams: Record<string, number>;
  /** Where the data that a restore replaced now is. */
  replaced_data?: string;
}

type Report = { summary: BackupSummary } | { error: { code: ErrorCode; message: string } };

/** `args` are the task, the file and perhaps `force`. */
export async function runStorageJob(
  natsUrl: string,
  args: string[],
  env: NodeJS.ProcessEnv = {},
): Promise<BackupSummary> {
  const child = fork(compiled("services/backup/main.js"), args, {
    env: { ...process.env, ...env, FLEETCALL_NATS_URL: natsUrl },
  });
  let report: Report | undefined;
  child.on("message", (message: Report) => (report = message));
  const how = await endOf(child);
  if (!report) throw new FleetError("internal", `The ${args[0]} ended early (${how}).`);
  if ("error" in report) throw new FleetError(report.error.code, report.error.message);
  return report.summary;
}

/** Runs NATS alone on a data folder of the home. The home is claimed meanwhile, so an `up` waits. */
async function withNatsAlone<Value>(
  dataFolder: string,
  work: (natsUrl: string, stopNats: () => Promise<void>) => Promise<Value>,
): Promise<Value> {
  const home = homeFolder();
  const natsServer = await findNatsServer(process.env, printNote);
  const control = await openControl(() => ({ name: "starting" }));
  const claim = await claimHome(home, control.address).catch((error: unknown) => {
    control.close();
    throw error;
  });
  const reaper = startReaper();
  try {
    if (!claim) throw new FleetError("conflict", 'The local system is running. Stop it with "fleetcall down" first.');
    const plan = { home, port: await pickPorts(PORT_COUNT), natsPassword: newSecret(), natsServer };
    const nats = keepRunning("nats", () => natsLaunch(plan, dataFolder), {
      home,
      logs: join(home, "logs"),
      reaper,
      notify: printNote,
    });
    return await nats.started.then(() => work(natsUrlOf(plan), () => nats.stop())).finally(() => nats.stop());
  } finally {
    reaper.close();
    claim?.release();
    control.close();
  }
}

export async function backUpLocally(args: string[]): Promise<BackupSummary> {
  const home = homeFolder();
  const settings = readLocalSettings(home);
  if (!settings)
    throw new FleetError("not_found", `Nothing was ever started in ${home}. For a cluster, pass --nats-url.`);
  if (!(await localStatus(home)))
    return withNatsAlone(dataFolderOf(home), (natsUrl) => runStorageJob(natsUrl, args, NO_OTHER_NATS));
  return runStorageJob(natsUrlOf({ port: settings.port, natsPassword: settings.nats_password }), args, NO_OTHER_NATS);
}

/** Restores beside the present data, and only then takes its place. The present data is kept. */
export async function restoreLocally(args: string[]): Promise<BackupSummary> {
  const data = dataFolderOf(homeFolder());
  const stamp = new Date().toISOString().replace(/\D/g, "");
  const draft = `${data}.restoring-${stamp}`;
  try {
    return await withNatsAlone(draft, async (natsUrl, stopNats) => {
      const summary = await runStorageJob(natsUrl, args, NO_OTHER_NATS);
      await stopNats();
      if (existsSync(data)) renameSync(data, (summary.replaced_data = `${data}.before-${stamp}`));
      renameSync(draft, data);
      return summary;
    });
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}
