// For the commands that can speak under another name than the admin's.
import type { Command, Option } from "commander";
import { connect, type Fleet } from "../../client/index.ts";
import type { CallName } from "../../client/calls/refusals.ts";
import { parseDuration } from "../../core/duration.ts";
import { quote } from "../../core/errors.ts";
import { type ConnectionFlags, valueFlag, usageError } from "../input/flags.ts";
import { delegated, type Needs } from "../local/delegate.ts";
import { printNote } from "../output/print.ts";
import { addSessionFlags, reportingRefusals, type SessionFlags } from "../session.ts";

export type SpeakerFlags = SessionFlags & { as?: string; inbox?: string };

/** Adds the flags that `runAs` reads. */
export function addSpeakerFlags(command: Command): Command {
  return addSessionFlags(
    command.addOption(valueFlag("--as <NAME>", "act as this agent, with a token that is made for it")),
  );
}

export const inboxFlag = (): Option =>
  valueFlag("--inbox <NAME>", "use the inbox of this device; an admin may name any");

/** `--wait`, alone or with a duration. */
export function waitFlag(description: string, usual: string): Option {
  return valueFlag("--wait [T]", `${description} (alone: ${usual})`, parseDuration).preset(usual);
}

/** The connection of a process that lasts under a name. Any token but an admin's decides that name itself. */
export async function standingAs(
  flags: ConnectionFlags,
  wanted: string,
  needs: Needs,
): Promise<ConnectionFlags & { name: string; made: boolean }> {
  const { url, token, made } = await delegated(flags, wanted, needs, { anyAdmin: true });
  if (made) return { url, token, name: wanted, made };
  if (needs.allow)
    throw usageError(
      '--allow needs an admin\'s token. Leave it out, and narrow this token with "fleetcall token create --allow".',
    );
  const fleet = connect({ url, token });
  const { name } = await fleet.access.whoami().finally(() => fleet.close());
  if (name !== wanted) printNote(`The token decides the name, so this is ${quote(name)}.`);
  return { url, token, name, made };
}

export function runAs(call: CallName, flags: SpeakerFlags, work: (fleet: Fleet) => Promise<void>): Promise<void> {
  return reportingRefusals(call, flags, async () => {
    const { as } = flags;
    const { url, token, made } = as
      ? await delegated(flags, as, { role: "agent" }, { anyAdmin: true, reuse: true })
      : { ...flags, made: true };
    const fleet = connect({ url, token, exactIntegers: true });
    try {
      const name = made ? as : (await fleet.access.whoami()).name;
      if (name !== as) printNote(`The token decides the name, so this is ${quote(name!)}.`);
      await work(fleet);
    } finally {
      await fleet.close();
    }
  });
}
