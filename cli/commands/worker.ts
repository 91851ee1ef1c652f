import { realpathSync, statSync } from "node:fs";
import { hostname } from "node:os";
import { basename, join } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import { asFileName } from "../../client/endpoint/home.ts";
import { findEndpoint, resolveEndpoint } from "../../client/endpoint/endpoint.ts";
import type { LabelValue } from "../../core/device.ts";
import { parseDuration } from "../../core/duration.ts";
import { workerDevice } from "../../edge-agent/drivers/worker/device.ts";
import { withoutTokens } from "../../edge-agent/drivers/worker/environment.ts";
import { removeJobFolder } from "../../edge-agent/drivers/worker/job-folder.ts";
import { PERMISSION_MODES, type PermissionMode } from "../../edge-agent/drivers/worker/program.ts";
import { fleetFolder } from "../contexts/selection.ts";
import { standingAs } from "../agents/speaker.ts";
import { hostDevices } from "../devices/host.ts";
import { thisMachine } from "../hosts/hosts.ts";
import { workerProgram } from "../hosts/worker-program.ts";
import { ignoreOfflineFlag, reasonFlag } from "../input/call-flags.ts";
import { countFlag, labelFlag, listFlag, usageError, valueFlag } from "../input/flags.ts";
import { describeInvokeMany, exitCodeOfOperation } from "../output/outcomes.ts";
import { printNote, printResult } from "../output/print.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

interface Flags extends SessionFlags {
  as?: string;
  dir?: string;
  agent?: string;
  addDir?: string[];
  permissionMode?: PermissionMode;
  maxProcesses?: number;
  maxTime?: number;
  maxDepth?: number;
  answer?: boolean;
  fleetTools?: boolean;
  allow?: string[];
  label?: Record<string, LabelValue>;
}

const CONTROLS = {
  pause: "make workers start no more jobs",
  resume: "let them start jobs again",
  stop: "end their jobs, and them",
};

function parseFolder(path: string): string {
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) return realpathSync(path);
  throw new InvalidArgumentError("There is no such folder.");
}

async function work(flags: Flags): Promise<void> {
  const { as, dir: folder, agent, permissionMode = "read-only", allow } = flags;
  if (!as || !folder || !agent) throw usageError("A worker needs --as, --dir and --agent.");
  const { name, url, token } = await standingAs(flags, as, { role: "agent", allow });
  const connection = { url, token };
  await findEndpoint(connection);
  const { token: ownerToken } = await findEndpoint({ url: flags.url, token: flags.token });
  const dataFolder = join(fleetFolder(flags), "workers", asFileName(name));
  const jobsFolder = join(dataFolder, "jobs");
  // A worker that was killed has left its jobs' folders.
  await removeJobFolder(jobsFolder);
  const { addDir: moreFolders = [], fleetTools = false } = flags;
  const request = { agent, permissionMode, folder, moreFolders, jobsFolder, fleetTools, ownerToken };
  const program = await workerProgram(request, thisMachine());
  for (const warning of program.warnings) printNote(warning);
  const definition = workerDevice({
    name,
    folder,
    labels: {
      role: "worker",
      project: basename(folder),
      host: hostname(),
      ...flags.label,
      permission_mode: permissionMode,
    },
    program,
    dataFolder,
    jobsFolder,
    maxProcesses: flags.maxProcesses ?? 2,
    maxTimeMs: flags.maxTime ?? 3_600_000,
    maxDepth: flags.maxDepth ?? 3,
    answersMail: flags.answer === true,
    env: { ...withoutTokens(process.env, ownerToken), FLEETCALL_PERMISSION_MODE: permissionMode },
    connection: () => resolveEndpoint(connection),
  });
  await hostDevices([definition], { ...flags, ...connection, patient: true });
}

export function register(program: Command): void {
  const worker = program
    .command("worker")
    .description("run a headless coding agent as a device, until Ctrl-C")
    .addOption(valueFlag("--as <NAME>", "its name on the fleet"))
    .addOption(valueFlag("--dir <PATH>", "the folder that it works in", parseFolder))
    .addOption(valueFlag("--agent <claude|codex|COMMAND>", "a COMMAND gets the prompt on stdin, and answers on stdout"))
    .addOption(
      new Option("--add-dir <PATH>", "one more folder that it may use").argParser((path, earlier: string[] = []) => [
        ...earlier,
        parseFolder(path),
      ]),
    )
    .addOption(
      new Option("--permission-mode <MODE>", "what claude or codex may do (default: read-only)").choices(
        PERMISSION_MODES,
      ),
    )
    .addOption(countFlag("--max-processes <N>", "how many jobs run at once (default: 2)", 1))
    .addOption(valueFlag("--max-time <T>", "the longest that a job may run (default: 1h)", parseDuration))
    .addOption(countFlag("--max-depth <N>", "the longest chain of workers that ask workers (default: 3)", 1))
    .option("--answer", "reply to the messages in its inbox")
    .option("--fleet-tools", "give claude or codex the MCP tools of the fleet")
    .addOption(listFlag("--allow <SELECTOR>", "narrow what its token, and so its program, may do on the fleet"))
    .addOption(labelFlag("a label, such as role=reviewer; repeat it for more"));
  addSessionFlags(worker).action(work);

  for (const [verb, description] of Object.entries(CONTROLS)) {
    const command = worker
      .command(verb)
      .description(description)
      .argument("<SELECTOR>", "a name, or such as 'device(type:worker)'");
    addSessionFlags(command.addOption(reasonFlag()).addOption(ignoreOfflineFlag())).action((given: string) => {
      const flags = command.optsWithGlobals<SessionFlags & { llmReasoning?: string; ignoreOffline?: boolean }>();
      return runSession("invoke_many", flags, async ({ fleet }) => {
        const selector = `${given.includes("(") ? given : `device(${given})`}.function(${verb}_worker)`;
        const result = await fleet.invokeMany(selector, {}, { llmReasoning: flags.llmReasoning });
        process.exitCode = exitCodeOfOperation(result, flags);
        printResult(flags, result, describeInvokeMany);
      });
    });
  }
}
