import type { Command } from "commander";
import { readUrl } from "../../client/endpoint/endpoint.ts";
import { valueFlag } from "../input/flags.ts";
import { consoleLink } from "../local/console-link.ts";
import { wantsLocalSystem } from "../local/settings.ts";
import { localStatus } from "../local/system.ts";
import { printResult } from "../output/print.ts";
import { safeText } from "../output/text.ts";
import { addSessionFlags, reportingRefusals, type SessionFlags } from "../session.ts";

export function register(program: Command): void {
  const command = program
    .command("console")
    .description("print a link that signs in to the web console as an admin, for the next hour")
    .addOption(
      valueFlag("--gateway-url <URL>", "where browsers reach the gateway, if the control plane does not know", readUrl),
    );
  addSessionFlags(command).action((flags: SessionFlags & { gatewayUrl?: string }) =>
    reportingRefusals("other", flags, async () => {
      const local = wantsLocalSystem(flags) ? await localStatus() : undefined;
      const link = await consoleLink({ url: flags.url, token: flags.token }, flags.gatewayUrl ?? local?.gateway_url);
      printResult(flags, { link }, () => safeText(link));
    }),
  );
}
