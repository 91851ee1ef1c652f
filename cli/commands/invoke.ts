import type { Command } from "commander";
import { addInvokeFlags, invokeOptions, type InvokeFlags } from "../input/call-flags.ts";
import { readParams } from "../input/params.ts";
import { reportInvoke } from "../output/invoke.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

export function register(program: Command): void {
  const command = program
    .command("invoke")
    .description("call one function on one device")
    .argument("<SELECTOR>", "such as 'device(robot-001).function(grip_close)'");
  addSessionFlags(addInvokeFlags(command)).action((selector: string, flags: InvokeFlags & SessionFlags) =>
    runSession("invoke", flags, async ({ fleet, follow }) => {
      const params = await readParams(fleet, selector, flags);
      reportInvoke(flags, await follow(() => fleet.invoke(selector, params, invokeOptions(flags))));
    }),
  );
}
