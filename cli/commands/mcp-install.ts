import { Argument, type Command, type Option } from "commander";
import { contextVariable, currentContext } from "../../client/endpoint/contexts.ts";
import { givesUrl, hasSeveralContexts } from "../contexts/selection.ts";
import type { EntryOptions } from "../hosts/entry.ts";
import { HOSTS, thisMachine } from "../hosts/hosts.ts";
import { install, type InstallResult, printableEntry } from "../hosts/install.ts";
import { printJson, printLine, printNote, printResult } from "../output/print.ts";
import { safeLines } from "../output/text.ts";
import { indented } from "../output/wrap.ts";
import type { SessionFlags } from "../session.ts";
import { checkTokenName } from "../../core/access/permissions.ts";
import { topicsOf } from "../../gateway/meaning/topics.ts";
import { addEndpointFlags, addOutputFlags, valueFlag } from "../input/flags.ts";

interface InstallFlags extends SessionFlags {
  project?: boolean;
  readOnly?: boolean;
  print?: boolean;
  as?: string;
  interests?: string;
}

const ABOUT_CONTEXT = "the fleet that the host stays with (default: as before, or the current one)";

export const interestsFlag = (): Option =>
  valueFlag(
    "--interests <TEXT>",
    "of room messages, push only those near these topics, which commas separate",
    (text) => (topicsOf(text), text),
  );

function contextOptions(flags: InstallFlags): Pick<EntryOptions, "context" | "currentContext"> {
  if (givesUrl(flags)) return {};
  return { context: contextVariable(), currentContext: hasSeveralContexts() ? currentContext() : undefined };
}

function describe(title: string, { change, file, read_only, notes, needs }: InstallResult): string {
  const entry = read_only ? "read-only fleetcall entry" : "fleetcall entry";
  const done = {
    added: `Added a ${entry} to ${file}. Restart ${title} to use it.`,
    updated: `Updated the ${entry} in ${file}. Restart ${title} to use it.`,
    unchanged: `The ${entry} in ${file} is up to date.`,
  };
  const advice = needs.map(({ detail, fix }) => `\n${detail}\n${indented("  ", safeLines(fix))}`);
  return safeLines([done[change], ...notes, ...advice].join("\n"));
}

export function registerInstall(mcp: Command): void {
  const command = mcp
    .command("install")
    .description("add fleetcall to the configuration of an MCP host")
    .addArgument(new Argument("<HOST>", "the program that will use the fleet").choices(HOSTS.map(({ name }) => name)))
    .option("--project", "configure the project in this folder, not the user")
    .option("--read-only", "offer only discovery and calls to direction:read functions")
    .option("--no-read-only", "offer every tool again")
    .addOption(
      valueFlag(
        "--as <NAME>",
        "put the host on the fleet under this name, or auto",
        (name) => (checkTokenName(name), name),
      ),
    )
    .addOption(interestsFlag())
    .option("--print", "print the entry and change nothing");
  addEndpointFlags(addOutputFlags(command), ABOUT_CONTEXT).action((name: string) => {
    const host = HOSTS.find((candidate) => candidate.name === name)!;
    // A flag before "install" is read by "mcp", and "mcp --read-only install" must not give full power.
    const flags = { ...mcp.opts<InstallFlags>(), ...command.opts<InstallFlags>() };
    const { readOnly, as, interests, url, token } = flags;
    const scope = flags.project ? "project" : "user";
    const options: EntryOptions = { scope, readOnly, as, interests, url, token, ...contextOptions(flags) };
    if (!flags.print) {
      return printResult(flags, install(host, options, thisMachine()), (result) => describe(host.title, result));
    }
    const { file, text } = printableEntry(host, options, thisMachine());
    if (flags.json) return printJson({ host: name, scope: options.scope, file, text });
    printNote(`Merge this into ${file}:`);
    printLine(safeLines(text).trimEnd());
  });
}
