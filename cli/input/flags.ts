import { CommanderError, InvalidArgumentError, Option, type Command } from "commander";
import { readContextName } from "../../client/endpoint/contexts.ts";
import { readTransport } from "../../client/endpoint/transport-name.ts";
import { parseDuration } from "../../core/duration.ts";
import { FleetError } from "../../core/errors.ts";
import { enterContext } from "../contexts/selection.ts";
import { EXIT } from "../output/exit.ts";
import { printError } from "../output/print.ts";
import type { LabelValue } from "../../core/device.ts";

export interface ConnectionFlags {
  url?: string;
  token?: string;
}

export interface OutputFlags {
  json?: boolean;
  csv?: boolean;
}

/**
 * A flag that takes one value. Giving it twice or empty is a usage error, since a dropped `--where` or an unset shell
 * variable would widen a call. So is a FleetError from `parse`. It cannot have a default.
 */
export function valueFlag(flags: string, description: string, parse = (text: string): unknown => text): Option {
  return new Option(flags, description).argParser((text: string, previous: unknown) => {
    if (previous !== undefined) throw new InvalidArgumentError("Give this flag only once.");
    if (text.trim() === "") throw new InvalidArgumentError("It is empty: give a value, or leave the flag out.");
    try {
      return parse(text);
    } catch (error) {
      throw error instanceof FleetError ? new InvalidArgumentError(error.message) : error;
    }
  });
}

/** A flag that can be given several times, each with a value that is not empty. */
export function listFlag(flags: string, description: string): Option {
  return new Option(flags, description).argParser((text: string, previous: string[] | undefined) => {
    if (text.trim() === "") throw new InvalidArgumentError("It is empty: give a value, or leave the flag out.");
    return [...(previous ?? []), text];
  });
}

/** Gathers `KEY=VALUE` flags into labels. A key that comes again makes a list. */
export function labelFlag(description: string): Option {
  return new Option("--label <KEY=VALUE>", description).argParser((text, previous: Record<string, LabelValue> = {}) => {
    const [, key, value] = /^([^=]+)=(.+)$/s.exec(text) ?? [];
    if (key === undefined || value === undefined) throw new InvalidArgumentError("Write it as KEY=VALUE.");
    return { ...previous, [key]: Object.hasOwn(previous, key) ? [previous[key]!, value].flat() : value };
  });
}

/** Reports bad usage that only shows once a command runs, as commander would. Throw what it returns. */
export function usageError(message: string): CommanderError {
  printError(message);
  return new CommanderError(EXIT.usage, "fleetcall.usage", message);
}

/** A `valueFlag` for a whole number. */
export function countFlag(flags: string, description: string, least = 0, most = 2 ** 32 - 1): Option {
  return valueFlag(flags, description, (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
  });
}

/** A `valueFlag` for a time above zero. */
export function spanFlag(flags: string, description: string): Option {
  return valueFlag(flags, description, (text) => {
    const ms = parseDuration(text);
    if (ms > 0) return ms;
    throw new InvalidArgumentError("Give a time above 0.");
  });
}

/** `--context`, which the program acts on before any command runs. */
export function contextFlag(
  description = "the fleet to use (default: FLEETCALL_CONTEXT, else the current one)",
): Option {
  return valueFlag("--context <NAME>", description, readContextName);
}

/** `--context` for a command that works only on the local system. */
export const localContextFlag = (): Option => contextFlag('only "default", which is the local system');

/** Adds the flags that name a fleet, and checks the choice before the command runs. */
export function addConnectionFlags(command: Command): Command {
  return addEndpointFlags(command).hook("preAction", (hooked, ran) => {
    if (hooked === ran) enterContext(ran.optsWithGlobals());
  });
}

/** Adds `--context`, `--url`, `--token` and `--transport`. The last sets its variable, so that every connection of the command has it. */
export function addEndpointFlags(command: Command, aboutContext?: string): Command {
  const transport = "auto, http2, or websocket for HTTP/1.1 and WebSockets (default: FLEETCALL_TRANSPORT, else auto)";
  return command
    .hook("preAction", (ran) => {
      const { transport: chosen } = ran.opts<{ transport?: string }>();
      if (chosen) process.env.FLEETCALL_TRANSPORT = chosen;
    })
    .addOption(contextFlag(aboutContext))
    .addOption(valueFlag("--url <URL>", "the control plane (default: FLEETCALL_URL, else the context's)"))
    .addOption(valueFlag("--token <TOKEN>", "the token (default: FLEETCALL_TOKEN, else the context's)"))
    .addOption(valueFlag("--transport <NAME>", transport, readTransport));
}

/** Adds `--json`. */
export function addOutputFlags(command: Command): Command {
  return command.option("--json", "print JSON, as when the output is piped");
}
