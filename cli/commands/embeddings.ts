import type { Command } from "commander";
import { install, type InstallationStatus, statusOf, uninstall } from "../../gateway/meaning/install.ts";
import { installationFolder } from "../../gateway/meaning/model.ts";
import { addOutputFlags, type OutputFlags } from "../input/flags.ts";
import { EXIT, exitWhenFlushed } from "../output/exit.ts";
import { printNote, printResult } from "../output/print.ts";
import { safeLines } from "../output/text.ts";

function describe({ state, folder, model, problem }: InstallationStatus): string {
  const fallback = 'so messages are matched by words. Run "fleetcall embeddings install".';
  if (state === "absent") return `The embedding model is not installed, ${fallback}`;
  if (state === "broken") return safeLines(`The embedding model in ${folder} does not work (${problem}), ${fallback}`);
  return safeLines(`${model} is installed in ${folder}, and works.`);
}

async function runInstall(flags: OutputFlags): Promise<void> {
  const ending = new AbortController();
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(name, () => ending.abort());
  try {
    printResult(flags, await install(installationFolder(), printNote, ending.signal), describe);
  } catch (error) {
    if (!ending.signal.aborted) throw error;
    printNote("Interrupted. Nothing was installed.");
    await exitWhenFlushed(EXIT.interrupted);
  }
}

export function register(program: Command): void {
  const embeddings = program.command("embeddings").description("add the model that matches messages by meaning");
  const add = (name: string, description: string, isDefault = false): Command =>
    addOutputFlags(embeddings.command(name, { isDefault }).description(description));

  add("status", "say whether the model is installed and works (the default)", true).action(async (flags: OutputFlags) =>
    printResult(flags, await statusOf(installationFolder()), describe),
  );
  add("install", "download the model and its runtime into the home (500 MB)").action(runInstall);
  add("remove", "delete the model and its runtime").action(async (flags: OutputFlags) => {
    const folder = installationFolder();
    printResult(flags, { folder, removed: await uninstall(folder) }, ({ removed }) =>
      removed ? safeLines(`Deleted ${folder}.`) : "The embedding model is not installed.",
    );
  });
}
