import { text as readAll } from "node:stream/consumers";
import type { Command } from "commander";
import {
  contextFolder,
  contextNames,
  currentContext,
  DEFAULT_CONTEXT,
  requireContext,
  setCurrentContext,
} from "../../client/endpoint/contexts.ts";
import { resolveEndpoint } from "../../client/endpoint/endpoint.ts";
import { hasConnection, writeHome } from "../../client/endpoint/home.ts";
import { FleetError } from "../../core/errors.ts";
import { type ContextRow, deleteContext, describeContext, welcomeContext } from "../contexts/store.ts";
import { addOutputFlags, type ConnectionFlags, type OutputFlags, usageError, valueFlag } from "../input/flags.ts";
import { printNote, printResult } from "../output/print.ts";
import { formatTable } from "../output/table.ts";
import { safeLines } from "../output/text.ts";

function noteOverrides(): void {
  for (const name of ["FLEETCALL_CONTEXT", "FLEETCALL_URL", "FLEETCALL_TOKEN"]) {
    if (process.env[name]?.trim()) printNote(`${name} is set in this shell, and comes before the current context.`);
  }
}

function list(flags: OutputFlags): void {
  const contexts = contextNames().map(describeContext);
  const cellsOf = ({ current, name, kind, url, joined_as }: ContextRow): string[] => [
    current ? "*" : "",
    name,
    joined_as === null ? kind : `joined as ${joined_as}`,
    url ?? "not started yet",
  ];
  printResult(flags, { contexts }, () => formatTable(["current", "name", "kind", "url"], contexts.map(cellsOf)));
  if (!contexts.some(({ current }) => current))
    printNote(`The current context, ${currentContext()}, has been removed.`);
  noteOverrides();
}

async function add(name: string, flags: ConnectionFlags & OutputFlags): Promise<void> {
  const folder = contextFolder(name);
  if (name === DEFAULT_CONTEXT || hasConnection(folder))
    throw new FleetError("conflict", `The context ${name} exists already. Choose another name.`);
  const { FLEETCALL_URL, FLEETCALL_TOKEN } = process.env;
  const url = flags.url ?? FLEETCALL_URL;
  // The variable's token belongs to the variable's URL.
  const given = flags.token ?? (!FLEETCALL_URL || url === FLEETCALL_URL ? FLEETCALL_TOKEN : undefined);
  if (!url || !given)
    throw usageError('Give --url and --token. With an invite, use "fleetcall join CODE --context NAME".');
  const { urls, token } = resolveEndpoint({ url, token: given === "-" ? await readAll(process.stdin) : given });
  writeHome(folder, { url: urls.join(","), token });
  const next = welcomeContext(name);
  printResult(flags, describeContext(name), (row) => safeLines(`Added ${name}, at ${row.url}.\n${next}`));
}

function use(name: string, flags: OutputFlags): void {
  requireContext(name);
  const row = { ...describeContext(name), current: true };
  setCurrentContext(name);
  printResult(flags, row, () => safeLines(`The current context is now ${name} (${row.url ?? "no fleet yet"}).`));
  noteOverrides();
}

function remove(name: string, flags: OutputFlags): void {
  if (name === DEFAULT_CONTEXT) {
    const advice = `To undo a join, run "fleetcall leave --context ${name}".`;
    throw new FleetError("invalid_argument", `The context ${name} cannot be removed.\n${advice}`);
  }
  requireContext(name);
  const notes = deleteContext(name);
  printResult(flags, { name, removed: true }, () => `Removed ${name}. Its token was not revoked.`);
  notes.forEach(printNote);
}

export function register(program: Command): void {
  const context = program.command("context").description("list, add, switch between or remove fleets");
  const subcommand = (usage: string, description: string): Command =>
    addOutputFlags(context.command(usage).description(description));

  subcommand("list", "list the fleets that this machine knows").action(list);
  subcommand("add <NAME>", "keep a fleet's address and a token under a name")
    .addOption(valueFlag("--url <URL>", "the control plane (default: FLEETCALL_URL)"))
    .addOption(valueFlag("--token <TOKEN>", "the token; - reads stdin (default: FLEETCALL_TOKEN)"))
    .action(add);
  subcommand("use <NAME>", "send later commands to this fleet").action(use);
  subcommand("remove <NAME>", 'forget a fleet; "fleetcall leave" also revokes a joined token').action(remove);
}
