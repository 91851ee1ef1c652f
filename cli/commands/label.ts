import type { Command } from "commander";
import type { LabelResult } from "../../client/index.ts";
import { isDeviceId } from "../../core/declaration.ts";
import { quote } from "../../core/errors.ts";
import { reasonFlag } from "../input/call-flags.ts";
import { usageError } from "../input/flags.ts";
import { named } from "../output/outcomes.ts";
import { printResult } from "../output/print.ts";
import { counted, safeText } from "../output/text.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

interface Flags extends SessionFlags {
  dryRun?: boolean;
  llmReasoning?: string;
}

/** A key that comes again makes a list, as with `--label`. */
function readChanges(words: string[]): Record<string, string | string[] | null> {
  const changes = new Map<string, string | string[] | null>();
  for (const word of words) {
    const [, key, value = null] = /^([^=]+)(?:=(.+)|-)$/s.exec(word) ?? [];
    if (key === undefined)
      throw usageError(`${quote(word)} is neither KEY=VALUE, to set a label, nor KEY-, to remove one.`);
    const earlier = changes.get(key);
    if (earlier === undefined) changes.set(key, value);
    else if (earlier !== null && value !== null) changes.set(key, [earlier, value].flat());
    else throw usageError(`The label ${quote(key)} is named twice. Either set it or remove it.`);
  }
  return Object.fromEntries(changes);
}

function describe({ matched, offline, changed, changed_devices, own_keys = [], dry_run }: LabelResult): string {
  const devices = named(changed, changed_devices);
  const lines = [
    changed > 0 && `${dry_run ? "Would change" : "Changed"} the labels of ${counted(changed, "device")}: ${devices}.`,
    changed < matched && `${counted(matched - changed, "device")} needed no change.`,
    offline > 0 && `${offline} of the ${counted(matched, "match", "matches")} ${offline === 1 ? "is" : "are"} offline.`,
    ...own_keys.map((key) => `A device's own label "${key}" stays. Set another value to hide it.`),
  ];
  return lines.flatMap((line) => (line ? safeText(line) : [])).join("\n");
}

export function register(program: Command): void {
  const command = program
    .command("label")
    .description("give devices labels that outlast their restarts")
    .argument("<SELECTOR>", "a device's id, or a selector such as 'device(type:pump)'")
    .argument("<CHANGES...>", "KEY=VALUE sets a label, and KEY- removes it")
    .option("--dry-run", "say what would change, and store nothing")
    .addOption(reasonFlag());
  addSessionFlags(command).action((given: string, words: string[], flags: Flags) => {
    const changes = readChanges(words);
    const selector = isDeviceId(given) ? `device(${given})` : given;
    return runSession("label", flags, async ({ fleet }) => {
      const { dryRun, llmReasoning } = flags;
      printResult(flags, await fleet.label(selector, changes, { dryRun, llmReasoning }), describe);
    });
  });
}
