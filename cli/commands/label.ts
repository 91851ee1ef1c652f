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

/** `[a,b]` is how tables and selectors write a list. */
function valueIn(text: string): string | string[] {
  const [, members] = /^\[(.*)\]$/s.exec(text) ?? [];
  return members?.split(",").map((member) => member.trim().replace(/^"(.*)"$/s, "$1")) ?? text;
}

/** A key that comes again makes a list, as with `--label`. */
function readChanges(words: string[]): Record<string, string | string[] | null> {
  const changes = new Map<string, string | string[] | null>();
  for (const word of words) {
    const [, key, text] = /^([^=]+)(?:=([^=].*)|-)$/s.exec(word) ?? [];
    if (key === undefined)
      throw usageError(`${quote(word)} is neither KEY=VALUE, to set a label, nor KEY-, to remove one.`);
    if (/,\s*[\w.-]+=/.test(text ?? ""))
      throw usageError(`${quote(word)} looks like several labels. Put spaces between them.`);
    const value = text === undefined ? null : valueIn(text);
    const earlier = changes.get(key);
    if (earlier === undefined) changes.set(key, value);
    else if (earlier !== null && value !== null) changes.set(key, [earlier, value].flat());
    else throw usageError(`The label ${quote(key)} is named twice. Either set it or remove it.`);
  }
  return Object.fromEntries(changes);
}

function describe(result: LabelResult): string {
  const { matched, offline, changed, changed_devices, own_keys = [], status_keys = [], dry_run } = result;
  const devices = named(changed, changed_devices);
  const lines = [
    changed > 0 && `${dry_run ? "Would change" : "Changed"} the labels of ${counted(changed, "device")}: ${devices}.`,
    changed < matched && `${counted(matched - changed, "device")} needed no change.`,
    offline > 0 && `${counted(offline, "matching device is", "matching devices are")} offline.`,
    ...own_keys.map((key) => `A device's own label "${key}" stays. Set another value to hide it.`),
    ...status_keys.map((key) => `In --where, ${key} now means the label. For the status, write status.${key}.`),
  ];
  return lines.flatMap((line) => (line ? safeText(line) : [])).join("\n");
}

export function register(program: Command): void {
  const command = program
    .command("label")
    .description("give devices labels that outlast their restarts")
    .argument("<SELECTOR>", "a device's id, or a selector such as 'device(type:pump)'")
    .argument("<CHANGES...>", "KEY=VALUE sets a label, and KEY- removes it")
    .option("--dry-run", "say which devices would change, and store nothing")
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
