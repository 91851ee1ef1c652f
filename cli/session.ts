import type { Command } from "commander";
import { connect, type Fleet, type Progress } from "../client/index.ts";
import { refusedResult, type CallName } from "../client/calls/refusals.ts";
import { FleetError } from "../core/errors.ts";
import { addConnectionFlags, addOutputFlags, type ConnectionFlags, type OutputFlags } from "./input/flags.ts";
import { forgetFallbacks, rememberFallbacks } from "./local/fallback-file.ts";
import { EXIT } from "./output/exit.ts";
import { printJson, printNote, wantsJson } from "./output/print.ts";
import { ProgressBar } from "./output/progress.ts";

export type SessionFlags = ConnectionFlags & OutputFlags;

/** One command's use of the control plane. */
export interface Session {
  fleet: Fleet;
  /** Waits for a call that makes devices act, or for an operation. Shows its progress, and what Ctrl-C leaves running. */
  follow: <Result>(
    wait: (onProgress: (progress: Progress) => void) => Promise<Result>,
    correlationId?: string,
  ) => Promise<Result>;
}

/** Adds the flags that `runSession` reads. Add them last, so that the help lists them last. */
export function addSessionFlags(command: Command): Command {
  return addConnectionFlags(addOutputFlags(command));
}

function leftRunning(correlationId: string | undefined): string {
  if (!correlationId) return "Stopped waiting. A call that was already sent goes on.";
  return [
    "Stopped waiting. The operation goes on.",
    `  To read its outcomes:  fleetcall await ${correlationId}`,
    `  To stop it:            fleetcall cancel ${correlationId}`,
  ].join("\n");
}

function withCandidates(error: FleetError): FleetError {
  const lines = error.details.candidates?.map((target) => `  device(${target.device_id}).function(${target.function})`);
  return lines ? new FleetError(error.code, [error.message, ...lines].join("\n"), error.details) : error;
}

/** A refusal of `work` also goes to a program, in the shape of `call`. */
export async function reportingRefusals(call: CallName, flags: OutputFlags, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (!(error instanceof FleetError)) throw error;
    if (error.code === "connection_error") forgetFallbacks();
    if (wantsJson(flags)) printJson(refusedResult(call, error));
    throw withCandidates(error);
  }
}

/** Runs a command against the control plane. */
export async function runSession(
  call: CallName,
  flags: SessionFlags,
  work: (session: Session) => Promise<void>,
): Promise<void> {
  let operation: string | undefined;

  const follow: Session["follow"] = async (wait, correlationId) => {
    const bar = wantsJson(flags) ? undefined : new ProgressBar();
    const interrupt = (): void => {
      bar?.clear();
      printNote(leftRunning(operation ?? correlationId));
      process.exit(EXIT.interrupted);
    };
    process.on("SIGINT", interrupt);
    try {
      return await wait((progress) => {
        operation = progress.correlation_id;
        bar?.show(progress);
      });
    } finally {
      bar?.clear();
      process.off("SIGINT", interrupt);
    }
  };

  await reportingRefusals(call, flags, async () => {
    rememberFallbacks();
    const fleet = connect({ url: flags.url, token: flags.token, exactIntegers: true });
    await work({ fleet, follow }).finally(() => fleet.close());
  });
}
