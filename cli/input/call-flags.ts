// The flags that several calls share, and the client's options that they stand for.
import { InvalidArgumentError, Option, type Command } from "commander";
import type {
  AmongOptions,
  BroadcastOptions,
  Fleet,
  InvokeOptions,
  PacingOptions,
  WhereOptions,
} from "../../client/index.ts";
import { parseInstant } from "../../core/instant.ts";
import { parseDuration } from "../../core/duration.ts";
import { countFlag, usageError, valueFlag } from "./flags.ts";
import { readJsonFlag } from "./json-flags.ts";
import { idToActOn } from "./operation-id.ts";
import { addParam, type ParamFlags } from "./params.ts";

export interface WhereFlags {
  where?: string;
  bindings?: string;
}

export interface InvokeFlags extends ParamFlags, AmongOptions {
  timeout?: number;
  idempotencyKey?: string;
  llmReasoning?: string;
}

type SameName = "fireAt" | "onLate" | "dryRun" | "minTargets" | "maxTargets" | "maxConcurrency" | "maxFailures";

export interface OperationFlags extends InvokeFlags, WhereFlags, Pick<BroadcastOptions, SameName> {
  fireIn?: number;
  lateTolerance?: number;
  queueFor?: number;
  ignoreOffline?: boolean;
}

function parseTimeout(text: string): number {
  const ms = parseDuration(text);
  if (ms > 0) return ms;
  throw new InvalidArgumentError("A device needs some time to answer: give more than 0.");
}

function parseOnLate(text: string): string {
  if (text === "skip" || text === "fire") return text;
  throw new InvalidArgumentError('Give "skip" or "fire".');
}

function parseConcurrency(text: string): number | string {
  if (/^\d{1,9}$/.test(text) && Number(text) > 0) return Number(text);
  if (/^\d+(\.\d+)?%$/.test(text) && parseFloat(text) > 0 && parseFloat(text) <= 100) return text;
  throw new InvalidArgumentError("Give a whole number above 0, or a share such as 25%.");
}

export const timeoutFlag = (description: string): Option => valueFlag("--timeout <T>", description, parseTimeout);

export function reasonFlag(): Option {
  return valueFlag("--reason, --llm-reasoning <TEXT>", "why you do this; no handler sees it");
}

export function ignoreOfflineFlag(): Option {
  return new Option("--ignore-offline", "exit 0 even if a matching device was offline");
}

export function addWhereFlags(command: Command, description: string): Command {
  return command
    .addOption(valueFlag("--where <EXPRESSION>", description))
    .addOption(valueFlag("--bindings <JSON>", "values that --where can read: an object, @FILE, or - for stdin"));
}

export async function whereOptions({ where, bindings }: WhereFlags): Promise<WhereOptions> {
  return { where, bindings: await readJsonFlag("--bindings", bindings) };
}

export function addInvokeFlags(command: Command): Command {
  return command
    .option("--param <KEY=VALUE>", "one parameter, as JSON if it is JSON and else as text; repeat for more", addParam)
    .addOption(valueFlag("--params <JSON>", "all parameters: an object, @FILE, or - for stdin"))
    .addOption(valueFlag("--among <ID>", "only the devices of this earlier operation, or of the last one"))
    .addOption(valueFlag("--among-where <E>", "only those whose result there fits, such as 'result.bar > 5'"))
    .addOption(timeoutFlag("how long a device has to answer (default: the function's own, else 30s)"))
    .addOption(valueFlag("--idempotency-key <KEY>", "a repeat with the same key runs nothing again"))
    .addOption(reasonFlag());
}

export async function invokeOptions(fleet: Fleet, flags: InvokeFlags): Promise<InvokeOptions> {
  const { timeout, idempotencyKey, llmReasoning, amongWhere } = flags;
  const among = flags.among && (await idToActOn(fleet, flags.among));
  return { timeoutMs: timeout, idempotencyKey, llmReasoning, among, amongWhere };
}

export function addOperationFlags(command: Command): Command {
  addWhereFlags(addInvokeFlags(command), "run only on devices where this holds, such as 'battery > 30'")
    .addOption(
      valueFlag("--fire-at <TIME>", "start all handlers at this time: epoch seconds or RFC 3339", parseInstant),
    )
    .addOption(valueFlag("--fire-in <T>", "start all handlers this long from now", parseDuration).conflicts("fireAt"))
    .addOption(
      valueFlag("--on-late <skip|fire>", "what a device does if it misses the time (default: skip)", parseOnLate),
    )
    .addOption(valueFlag("--late-tolerance <T>", "how late still counts as on time (default: 250ms)", parseDuration));
  return addPacingFlags(command);
}

export function addPacingFlags(command: Command): Command {
  return command
    .option("--dry-run", "say what would happen to each target, and send nothing")
    .addOption(countFlag("--min-targets <N>", "refuse the call if it has fewer targets"))
    .addOption(countFlag("--max-targets <N>", "refuse the call if it has more targets"))
    .addOption(valueFlag("--queue-for <T>", "also call offline devices that return within this time", parseDuration))
    .addOption(
      valueFlag("--max-concurrency <N>", "how many targets run at once, or a share such as 25%", parseConcurrency),
    )
    .addOption(countFlag("--max-failures <N>", "halt once more targets than this have failed"))
    .addOption(ignoreOfflineFlag());
}

export function pacingOptions(flags: OperationFlags): PacingOptions {
  const { dryRun, minTargets, maxTargets, maxConcurrency, maxFailures, queueFor: queueForMs } = flags;
  return { dryRun, minTargets, maxTargets, maxConcurrency, maxFailures, queueForMs };
}

export async function operationOptions(fleet: Fleet, flags: OperationFlags): Promise<BroadcastOptions> {
  if (flags.params === "-" && flags.bindings === "-") {
    throw usageError("Only one of --params and --bindings can read standard input. Give the other as @FILE.");
  }
  return {
    ...(await invokeOptions(fleet, flags)),
    ...(await whereOptions(flags)),
    ...pacingOptions(flags),
    fireAt: flags.fireAt,
    onLate: flags.onLate,
    fireInMs: flags.fireIn,
    lateToleranceMs: flags.lateTolerance,
  };
}
