import type { Command } from "commander";
import type { KeyInfo, KeyList } from "../../client/index.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { nearLiteral } from "../../core/fleet/near-miss.ts";
import { addSpeakerFlags, inboxFlag, runAs, type SpeakerFlags } from "../agents/speaker.ts";
import { valueFlag } from "../input/flags.ts";
import { EXIT } from "../output/exit.ts";
import { printNote, printResult } from "../output/print.ts";
import { formatTable } from "../output/table.ts";

function adviceFor({ name, status, fingerprint, published_fingerprint }: KeyInfo): string | undefined {
  if (status === "changed")
    return `The key of ${name} has changed from ${fingerprint}. If ${name} sees ${published_fingerprint} as its own, run "fleetcall keys trust ${name}".`;
  if (status === "elsewhere")
    return `The key of ${name} was made in another home or context, so its sealed messages cannot be read here. Copy its folder from keys/CONTEXT in that home, or replace it with "fleetcall keys reset".`;
  return undefined;
}

function noKeyFor(name: string): string {
  const command = nearLiteral(name, ["list", "trust", "reset"])?.write;
  return `No key is published for ${quote(name)}.${command ? ` Did you mean "fleetcall keys ${command}"?` : ""}`;
}

function describe({ own, keys }: KeyList): string {
  const rows = [own, ...keys].map((key) => [key.name, key.status, key.published_fingerprint ?? key.fingerprint ?? ""]);
  return formatTable(["name", "status", "fingerprint"], rows);
}

export function register(program: Command): void {
  const parent = program.command("keys").description("show, trust or replace the keys of sealed messages");
  const withFlags = (command: Command): Command => addSpeakerFlags(command.addOption(inboxFlag()));

  const list = parent
    .command("list", { isDefault: true })
    .description("show fingerprints to compare; it makes your own key if you have none")
    .argument("[NAME...]", "left out, the names that this home has pinned");
  withFlags(list).action((names: string[], flags: SpeakerFlags) =>
    runAs("other", flags, async ({ access, keys }) => {
      const { inbox } = flags;
      // An admin that looks into another's inbox must not make its key.
      if (inbox === undefined || (await access.whoami()).role !== "admin") await keys.publish({ inbox });
      const found = await keys.list({ inbox, names: names.length > 0 ? names : undefined });
      printResult(flags, found, describe);
      for (const advice of [found.own, ...found.keys].flatMap((key) => adviceFor(key) ?? [])) printNote(advice);
      const lacking = [found.own, ...(names.length > 0 ? found.keys : [])].filter(({ status }) => status === "none");
      for (const { name } of lacking) printNote(noKeyFor(name));
      if (lacking.length > 0) process.exitCode = EXIT.nothing;
    }),
  );

  const trust = parent
    .command("trust")
    .description("accept the key that is published for a name now")
    .argument("<NAME>")
    .addOption(valueFlag("--fingerprint <F>", "only if the key has this fingerprint"));
  withFlags(trust).action((name: string, flags: SpeakerFlags & { fingerprint?: string }) =>
    runAs("other", flags, async ({ keys }) => {
      const key = await keys.trust(name, { inbox: flags.inbox, fingerprint: flags.fingerprint });
      printResult(flags, key, () => `This home now trusts the key ${key.fingerprint} for ${name}.`);
    }),
  );

  const reset = parent.command("reset").description("make a new key in place of one that is lost or stolen");
  withFlags(reset).action((flags: SpeakerFlags) =>
    runAs("other", flags, async ({ keys }) => {
      const { own } = await keys.list({ inbox: flags.inbox, names: [] });
      if (own.status === "none")
        throw new FleetError(
          "not_found",
          `${own.name} has no key to replace. Check the name, or make one with "fleetcall keys".`,
        );
      const key = await keys.reset({ inbox: flags.inbox });
      printResult(flags, key, () => `The key of ${key.name} is now ${key.published_fingerprint}.`);
      printNote(adviceFor(key) ?? `Those who used the old key must run "fleetcall keys trust ${key.name}".`);
      if (own.status === "elsewhere")
        printNote(
          `The old key was not in this home. A home that still has it cannot read new messages for ${key.name}.`,
        );
    }),
  );
}
