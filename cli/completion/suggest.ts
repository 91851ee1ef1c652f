// What can come next on a line.
import type { Argument, Command, Option } from "commander";
import { contextNames } from "../../client/endpoint/contexts.ts";
import { optionOf, type Place } from "./line.ts";
import type { Source } from "./live.ts";

export interface Suggestion {
  word: string;
  /** Only ever our own text. */
  description?: string;
}

/** By command, where each argument's values come from. */
const ARGUMENTS: Record<string, (Source | "contexts")[]> = {
  invoke: ["devices", "functions"],
  "invoke-device-with-fallback": ["devices", "functions"],
  devices: ["devices"],
  label: ["devices"],
  send: ["devices"],
  "device show": ["devices"],
  "device forget": ["devices"],
  await: ["operations"],
  retry: ["operations"],
  cancel: ["operations"],
  approve: ["approvals"],
  reject: ["approvals"],
  release: ["guards"],
  "schedule show": ["schedules"],
  "schedule cancel": ["schedules"],
  "token revoke": ["tokens"],
  "context use": ["contexts"],
  "context remove": ["contexts"],
};

const FLAGS: Record<string, Source | "contexts"> = {
  "--context": "contexts",
  "--param": "params",
  "--among": "operations",
  "--of": "operations",
  "--correlation-id": "operations",
  "--inbox": "devices",
};

const NAMES_A_FILE = /\b(FILE|DIR|FOLDER|PATH)\b/;

const plain = (words: readonly string[]): Suggestion[] => words.map((word) => ({ word }));

async function valuesOf(
  source: Source | "contexts" | undefined,
  taker: Argument | Option | undefined,
  place: Place,
  typed: string,
): Promise<Suggestion[]> {
  if (source === "contexts") return plain(contextNames());
  if (source) return plain(await (await import("./live.ts")).liveValues(source, place, typed));
  return plain(taker?.argChoices ?? []);
}

function subcommandsOf(command: Command): Suggestion[] {
  const visible = command.createHelp().visibleCommands(command);
  return visible.map((each) => ({ word: each.name(), description: each.description() }));
}

function flagsOf(command: Command): Suggestion[] {
  const visible = command.createHelp().visibleOptions(command);
  return visible.flatMap(({ long, description }) => (long ? [{ word: long, description }] : []));
}

/** `files` leaves it to the shell. The words need not begin with `typed`. */
export async function suggest(place: Place, typed: string): Promise<Suggestion[] | "files"> {
  const { command, path, args, option } = place;
  if (option) return NAMES_A_FILE.test(option.flags) ? "files" : valuesOf(FLAGS[option.long!], option, place, typed);
  if (typed.startsWith("-") && !place.literal) {
    const [flag = "", value] = typed.split(/=(.*)/s);
    if (value === undefined) return flagsOf(command);
    const named = optionOf(command, flag);
    const values = named ? await suggest({ ...place, option: named }, value) : [];
    return values === "files" ? values : plain(values.map(({ word }) => `${flag}=${word}`));
  }
  if (command.commands.length > 0) return args.length === 0 || args.join() === "help" ? subcommandsOf(command) : [];
  const argument = command.registeredArguments[args.length];
  if (argument && NAMES_A_FILE.test(argument.name())) return "files";
  const takesParam = optionOf(command, "--param") && (args.length >= 2 || args[0]?.includes("function("));
  return valuesOf(takesParam ? "params" : ARGUMENTS[path]?.[args.length], argument, place, typed);
}
