import { type Command, Option } from "commander";
import type { Guard } from "../../client/index.ts";
import { spanFlag, usageError, valueFlag } from "../input/flags.ts";
import { describeGuards } from "../output/guards.ts";
import { printNote, printResult } from "../output/print.ts";
import { paragraphs } from "../output/values.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

interface Flags extends SessionFlags {
  deny?: boolean;
  ask?: boolean;
  when?: string;
  message?: string;
  expiresIn?: number;
}

const describe = (rule: Guard): string =>
  paragraphs(describeGuards([rule]), `To end it: fleetcall release ${rule.guard_id}`);

export function register(program: Command): void {
  const add = program
    .command("rule")
    .description("deny some calls, or make them wait for approval")
    .command("add")
    .description('add a rule; "fleetcall guards" lists rules, and "fleetcall release NAME" ends one')
    .argument("<NAME>")
    .argument("<SELECTOR>", "such as 'function(set_heat)', or devices for all their functions")
    .addOption(new Option("--deny", "refuse matching calls").conflicts(["ask", "expiresIn"]))
    .option("--ask", "make matching calls wait for an operator's approval")
    .addOption(valueFlag("--when <E>", "only if this holds; it reads params, caller, targets and labels"))
    .addOption(valueFlag("--message <TEXT>", "what a caller is told"))
    .addOption(spanFlag("--expires-in <T>", "with --ask: how long an approval is waited for (default: 15m)"));
  addSessionFlags(add).action((name: string, selector: string, flags: Flags) =>
    runSession("other", flags, async ({ fleet }) => {
      if (!flags.deny && !flags.ask) throw usageError("Say what the rule does: --deny or --ask.");
      const { when, message, expiresIn: expiresInMs } = flags;
      const rule = await fleet.guards.addRule(name, selector, {
        effect: flags.deny ? "deny" : "ask",
        when,
        message,
        expiresInMs,
      });
      printResult(flags, rule, describe);
      for (const warning of rule.warnings ?? []) printNote(`Warning: ${warning}`);
    }),
  );
}
