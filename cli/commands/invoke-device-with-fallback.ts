import type { Command } from "commander";
import { addInvokeFlags, invokeOptions, type InvokeFlags } from "../input/call-flags.ts";
import { pairsArgument, readParams, withPairs } from "../input/params.ts";
import { reportInvoke } from "../output/invoke.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

interface Flags extends InvokeFlags, SessionFlags {
  continueAfterUnknown?: boolean;
}

export function register(program: Command): void {
  const command = program
    .command("invoke-device-with-fallback")
    .description("try one device after another until one succeeds")
    .usage("[options]\n         DEVICES FUNCTION [KEY=VALUE...]")
    .argument("<DEVICES>", "ids in the order to try them, such as cam-1,cam-2, or a device(…) selector")
    .argument("<FUNCTION>", "the name of the function")
    .addArgument(pairsArgument());
  addInvokeFlags(command).option(
    "--continue-after-unknown",
    "move on after a silent device, although the call may have run there",
  );
  addSessionFlags(command).action((given: string, name: string, pairs: string[], flags: Flags) =>
    runSession("invoke_device_with_fallback", flags, async ({ fleet, follow }) => {
      const ids = given.includes("(") ? undefined : given.split(",").map((id) => id.trim());
      const selector = `${ids ? `device([${given}])` : given}.function(${name})`;
      const params = await readParams(fleet, selector, withPairs(flags, pairs, selector));
      const options = { ...(await invokeOptions(fleet, flags)), continueAfterUnknown: flags.continueAfterUnknown };
      reportInvoke(flags, await follow(() => fleet.invokeDeviceWithFallback(ids ?? given, name, params, options)));
    }),
  );
}
