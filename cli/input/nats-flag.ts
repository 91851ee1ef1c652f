import { type Command, Option } from "commander";
import { FleetError } from "../../core/errors.ts";
import { readSettings, SETTINGS } from "../../services/settings.ts";
import { valueFlag } from "./flags.ts";

export interface NatsFlags {
  natsUrl?: string;
}

/** What says how to connect, besides the URL. */
const CONNECTION_SETTINGS = SETTINGS.filter(({ name }) => /^nats(?!Url$|Folder$)/.test(name));

export function addNatsFlags(command: Command): Command {
  command.addOption(
    valueFlag("--nats-url <URL>", "a cluster's NATS (default: FLEETCALL_NATS_URL, else the local system)"),
  );
  for (const { flag, variable, isSwitch } of CONNECTION_SETTINGS) {
    const description = `as for serve (default: ${variable})`;
    command.addOption(
      isSwitch ? new Option(flag, description).preset("true") : valueFlag(`${flag} <VALUE>`, description),
    );
  }
  return command;
}

/** The URL of a cluster's NATS, if one is given. The other flags become variables, which the storage job inherits. */
export function applyNatsFlags(flags: NatsFlags): string | undefined {
  const natsUrl = flags.natsUrl ?? (process.env.FLEETCALL_NATS_URL || undefined);
  for (const { name, flag, variable } of CONNECTION_SETTINGS) {
    const value = (flags as Record<string, string | undefined>)[name];
    if (value === undefined) continue;
    if (natsUrl === undefined) throw new FleetError("invalid_argument", `${flag} needs --nats-url.`);
    readSettings({ [name]: value }, {});
    process.env[variable] = value;
  }
  return natsUrl;
}
