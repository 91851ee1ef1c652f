import type { Command } from "commander";
import type { Guard } from "../../client/index.ts";
import { spanFlag, valueFlag } from "../input/flags.ts";
import { printResult } from "../output/print.ts";
import { counted, safeText } from "../output/text.ts";
import { describeSecond } from "../output/values.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

function describe({ guard_id, by, devices, expires_at }: Guard): string {
  const held = `Only ${by} acts on ${counted(devices, "device")} until ${describeSecond(expires_at!)}.`;
  return `${safeText(held)}\nTo end it sooner: fleetcall release ${safeText(guard_id)}`;
}

export function register(program: Command): void {
  const command = program
    .command("claim")
    .description("reserve devices, so that no other token acts on them; repeat it to renew")
    .argument("<SELECTOR>", "devices only, such as 'device(robot-001)'")
    .addOption(spanFlag("--for <T>", "how long it lasts, such as 10m").makeOptionMandatory())
    .addOption(valueFlag("--reason <TEXT>", "why; callers that it refuses are told"));
  addSessionFlags(command).action((selector: string, flags: SessionFlags & { for: number; reason?: string }) =>
    runSession("other", flags, async ({ fleet }) =>
      printResult(flags, await fleet.guards.claim(selector, { forMs: flags.for, reason: flags.reason }), describe),
    ),
  );
}
