import type { Command } from "commander";
import { renderUnicodeCompact } from "uqr";
import type { CreatedInvite } from "../../client/index.ts";
import { isLoopback } from "../../core/addresses.ts";
import { parseDuration } from "../../core/duration.ts";
import { countFlag, valueFlag } from "../input/flags.ts";
import { addPermissionFlags, type PermissionFlags, permissionOptions } from "../input/permission-flags.ts";
import { printResult } from "../output/print.ts";
import { counted, safeText } from "../output/text.ts";
import { describeSecond, paragraphs } from "../output/values.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

interface Flags extends SessionFlags, PermissionFlags {
  uses?: number;
  name?: string;
  tokenExpiresIn?: number;
  publicUrl?: string;
}

function describe({ code, link, url, role, invite, expires_at, name }: CreatedInvite): string {
  const terms = `It gives the role ${role}, ${counted(invite!.uses, "time")}, until ${describeSecond(expires_at!)}.`;
  return paragraphs(
    renderUnicodeCompact(link ?? code, { border: 2 }),
    `  fleetcall join ${safeText(code)}`,
    role === "device" && "On a machine that has only the device package, the command is fleetcall-edge.",
    link !== null && `In a browser, or on a phone:\n  ${safeText(link)}`,
    safeText(`${terms} "fleetcall token revoke ${name}" withdraws it.`),
    isLoopback(new URL(url).hostname) && 'It works on this machine only. For others, start with "fleetcall up --lan".',
  );
}

export function register(program: Command): void {
  const command = program
    .command("invite")
    .description('print a short-lived code that "fleetcall join" trades for a token');
  addPermissionFlags(command, "device")
    .addOption(countFlag("--uses <N>", "how many may join with it (default: 1)", 1))
    .addOption(valueFlag("--expires-in <T>", "how long the code works (default: 15m, at most 7d)", parseDuration))
    .addOption(
      valueFlag("--token-expires-in <T>", "how long a joiner's token lasts (default: for ever)", parseDuration),
    )
    .addOption(valueFlag("--name <NAME>", "the joiner's name; with several uses each gets a suffix"))
    .addOption(valueFlag("--public-url <URL>", "where joiners reach the control plane"));
  addSessionFlags(command).action((flags: Flags) =>
    runSession("other", flags, async ({ fleet }) => {
      const { uses, name, tokenExpiresIn: tokenExpiresInMs, publicUrl } = flags;
      const options = { ...permissionOptions({ role: "device", ...flags }), uses, name, tokenExpiresInMs, publicUrl };
      printResult(flags, await fleet.access.invite(options), describe);
    }),
  );
}
