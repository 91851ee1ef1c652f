import { rmSync } from "node:fs";
import { hostname } from "node:os";
import { join as joinPath } from "node:path";
import type { Command } from "commander";
import { contextFolder, DEFAULT_CONTEXT, selectedContext } from "../../client/endpoint/contexts.ts";
import { markJoined, readHome, writeHome, writePrivateFile } from "../../client/endpoint/home.ts";
import { join } from "../../client/index.ts";
import { FleetError } from "../../core/errors.ts";
import { hasSeveralContexts } from "../contexts/selection.ts";
import { welcomeContext } from "../contexts/store.ts";
import { addOutputFlags, contextFlag, type OutputFlags, valueFlag } from "../input/flags.ts";
import { nameFrom } from "../input/names.ts";
import { hasLocalSystem } from "../local/settings.ts";
import { printResult } from "../output/print.ts";
import { safeText } from "../output/text.ts";
import { reportingRefusals } from "../session.ts";

interface Flags extends OutputFlags {
  name?: string;
  force?: boolean;
}

/** Before the invite is spent. */
function checkHome(home: string, force = false): void {
  const elsewhere = "To join another fleet too, add --context NAME";
  if (hasLocalSystem(home)) throw new FleetError("conflict", `${home} has a control plane of its own.\n${elsewhere}.`);
  if (!force && readHome(home).url !== undefined) {
    throw new FleetError("conflict", `${home} has a token already.\n${elsewhere}. --force replaces the token.`);
  }
  const trial = joinPath(home, "trial");
  writePrivateFile(trial, "");
  rmSync(trial);
}

async function joinWith(code: string, flags: Flags): Promise<void> {
  const context = selectedContext();
  const home = contextFolder(context);
  checkHome(home, flags.force);
  const { token, ...joined } = await join(code, { name: flags.name, suggestedName: nameFrom(hostname()) });
  const { url, name, tenant, role, ids } = joined;
  writeHome(home, { url, token });
  markJoined(home, { name, tenant });
  const attach = role === "device" ? ` It may attach as ${ids.join(", ") || name}.` : "";
  const next = context === DEFAULT_CONTEXT && !hasSeveralContexts() ? [] : [welcomeContext(context)];
  printResult(flags, { ...joined, home, context }, () =>
    [`Joined ${url} as ${name} (${role}).${attach}`, `The token is in ${home}.`, ...next].map(safeText).join("\n"),
  );
}

export function register(program: Command): void {
  const command = program
    .command("join")
    .description("trade an invite's code for a token, and keep it in the home")
    .argument("<CODE>", 'as "fleetcall invite" printed it, or its link')
    .addOption(valueFlag("--name <NAME>", "the name to have (default: this machine's)"))
    .addOption(contextFlag("keep the fleet under this name, beside the others (default: the context in use)"))
    .option("--force", "replace the token that the context has");
  addOutputFlags(command).action((code: string, flags: Flags) =>
    reportingRefusals("other", flags, () => joinWith(code, flags)),
  );
}
