import { type Command, Option } from "commander";
import { FleetError } from "../../core/errors.ts";
import { valueFlag } from "./flags.ts";

export interface NatsFlags {
  natsUrl?: string;
}

/** The settings of `serve` that say how to connect, besides the URL. The storage job checks their values. */
const CONNECTION_SETTINGS = "user password creds nkey ca cert key tls-first domain max-payload"
  .split(" ")
  .map((word) => ({
    name: new Option(`--nats-${word}`).attributeName(),
    flag: `--nats-${word}`,
    variable: `FLEETCALL_NATS_${word.replace("-", "_").toUpperCase()}`,
    isSwitch: word === "tls-first",
  }));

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
    process.env[variable] = value;
  }
  return natsUrl;
}
