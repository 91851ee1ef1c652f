import type { Command } from "commander";
import type { Guard } from "../../client/index.ts";
import { valueFlag } from "../input/flags.ts";
import { printNote, printResult } from "../output/print.ts";
import { counted, safeText } from "../output/text.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

function describe({ guard_id, kind, devices }: Guard): string {
  const released = `Released the ${kind} ${safeText(guard_id)}, which covered ${counted(devices, "device")}.`;
  return kind === "stop" ? `${released} Nothing was started again.` : released;
}

export function register(program: Command): void {
  const command = program
    .command("release")
    .description("end a stop, a claim or a rule")
    .argument("<ID>", 'as "fleetcall guards" lists it; a rule\'s id is its name')
    .addOption(valueFlag("--reason <TEXT>", "why, for the audit log"));
  addSessionFlags(command).action((id: string, flags: SessionFlags & { reason?: string }) =>
    runSession("other", flags, async ({ fleet }) => {
      const released = await fleet.guards.release(id.trim(), { reason: flags.reason });
      printResult(flags, released, describe);
      if (released.kind !== "stop") return;
      if (released.offline > 0)
        printNote(
          `${counted(released.offline, "device is", "devices are")} offline. One that never got the stop will not get it now.`,
        );
      const { guards } = await fleet.guards.list({ kind: "stop" }).catch(() => ({ guards: [] }));
      const others = guards.map(({ guard_id }) => guard_id);
      if (others.length > 0)
        printNote(
          `${counted(others.length, "other stop still stands", "other stops still stand")}: ${others.slice(0, 10).join(", ")}.`,
        );
    }),
  );
}
