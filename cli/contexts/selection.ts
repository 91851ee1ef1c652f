// Which fleet a command is for. The choice is put in FLEETCALL_CONTEXT, so that every connection of the command has it.
import type { Command } from "commander";
import {
  contextFolder,
  contextNames,
  DEFAULT_CONTEXT,
  requireContext,
  selectedContext,
  urlVariable,
} from "../../client/endpoint/contexts.ts";
import { homeFolder, isMarkedJoined, joinedAs, readHome } from "../../client/endpoint/home.ts";
import { FleetError } from "../../core/errors.ts";
import { paint } from "../output/colour.ts";
import { printNote } from "../output/print.ts";
import { safeText } from "../output/text.ts";

interface Given {
  url?: string;
  token?: string;
}

interface RemoteContext {
  name: string;
  isJoined: boolean;
  /** Whether the command uses the token that the context stores. */
  givesToken: boolean;
}

let entered: RemoteContext | undefined;

/** The context that gave this command its URL, unless that is the local system. */
export const remoteContext = (): RemoteContext | undefined => entered;

export const hasSeveralContexts = (): boolean => contextNames().length > 1;

/** Whether a flag or a variable gives the address, in place of a context. */
export const givesUrl = ({ url }: Given): boolean => (url ?? urlVariable()) !== undefined;

export const givesToken = ({ token }: Given): boolean =>
  token !== undefined || Boolean(process.env.FLEETCALL_TOKEN?.trim());

/** Where a command keeps what belongs to its fleet, such as a relay's cursors. */
export const fleetFolder = (flags: Given): string =>
  givesUrl(flags) ? homeFolder() : contextFolder(selectedContext());

/** The name that `join` got, if the command uses that token. */
export const joinedName = (flags: Given): string | undefined =>
  givesToken(flags) ? undefined : joinedAs(contextFolder(selectedContext()))?.name;

export const takesContext = ({ options }: Command): boolean => options.some(({ long }) => long === "--context");

/** Does what `--context` does, which is to override all three variables. */
export function chooseContext(name: string): void {
  delete process.env.FLEETCALL_URL;
  delete process.env.FLEETCALL_TOKEN;
  process.env.FLEETCALL_CONTEXT = name;
}

/** Acts on a `--context` that was given before or after the command's name. */
export function applyContextFlag(command: Command): void {
  const names: string[] = [];
  for (let at: Command | null = command; at; at = at.parent)
    names.push(...[at.opts<{ context?: string }>().context ?? []].flat());
  if (names.length === 0) return;
  if (names.length > 1) command.error("error: Give --context only once.");
  if (!takesContext(command)) command.error("error: This command takes no --context.");
  if (command.optsWithGlobals<Given>().url !== undefined) command.error("error: Give either --context or --url.");
  chooseContext(names[0]!);
}

/** Refuses an unknown context. Where there are several, it tells a person which one is used. */
export function enterContext(flags: Given): void {
  const tell = (text: string): void => {
    if (process.stderr.isTTY) process.stderr.write(`${paint("dim", safeText(text), process.stderr)}\n`);
  };
  if (givesUrl(flags)) {
    if (flags.url === undefined && hasSeveralContexts()) tell("Context: none, since FLEETCALL_URL is set");
    return;
  }
  const name = selectedContext();
  const folder = requireContext(name);
  // The home is not read here, so that "doctor" can still report a damaged one.
  const isJoined = isMarkedJoined(folder);
  if (isJoined || name !== DEFAULT_CONTEXT) entered = { name, isJoined, givesToken: !givesToken(flags) };
  if (!hasSeveralContexts()) return;
  // The programs that this command starts stay with its fleet too.
  process.env.FLEETCALL_CONTEXT = name;
  tell(`Context: ${name} (${readHome(folder).url ?? "no fleet yet"})`);
}

/** For `up` and `down`, which can only mean the local system. */
export function noteLocalOnly(command: Command): void {
  const name = selectedContext();
  if (name === DEFAULT_CONTEXT) return;
  if (command.optsWithGlobals<{ context?: string }>().context) requireLocal(command.name());
  printNote(`This is for the local system, not for the context ${name}.`);
  printNote(`Other commands reach the local system with --context ${DEFAULT_CONTEXT}.`);
}

/** For a command that would do harm if the local system were taken for the selected fleet. */
export function requireLocal(command: string, otherWay = ""): void {
  const name = selectedContext();
  if (name === DEFAULT_CONTEXT) return;
  const advice = `If you mean the local system, give --context ${DEFAULT_CONTEXT}.${otherWay}`;
  throw new FleetError("invalid_argument", `"fleetcall ${command}" cannot act on the context ${name}.\n${advice}`);
}
