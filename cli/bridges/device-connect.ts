import { type Command, InvalidArgumentError } from "commander";
import { checkTenant } from "../../core/access/permissions.ts";
import { listFlag, usageError, valueFlag } from "../input/flags.ts";
import { readTextFile } from "../input/text-file.ts";
import { untilStopped } from "../lifetime.ts";
import { delegated } from "../local/delegate.ts";
import { printResult } from "../output/print.ts";
import { addSessionFlags, type SessionFlags } from "../session.ts";

interface Flags extends SessionFlags {
  nats: URL[];
  creds?: string;
  tenant?: string;
  allow?: string[];
  as?: string;
}

function parseServers(text: string): URL[] {
  const urls = text.split(",").map((each) => each.trim());
  if (urls.every((url) => /^(nats|tls):\/\/./.test(url) && URL.canParse(url))) return urls.map((url) => new URL(url));
  throw new InvalidArgumentError("Give URLs that start with nats:// or tls://.");
}

async function bridge(flags: Flags): Promise<void> {
  const [{ runBridge }, { openDeviceConnect }, { readCredentials }, { VIA: labels }, { pino }] = await Promise.all([
    import("../../gateway/bridges/kit/bridge.ts"),
    import("../../gateway/bridges/device-connect/bridge.ts"),
    import("../../gateway/bridges/device-connect/credentials.ts"),
    import("../../gateway/bridges/device-connect/registration.ts"),
    import("pino"),
  ]);
  const file = flags.creds ?? (process.env.MESSAGING_CREDENTIALS_FILE || process.env.NATS_CREDENTIALS_FILE);
  const credentials = file ? readCredentials(await readTextFile(file), file) : undefined;
  const tenant = flags.tenant ?? credentials?.tenant ?? "default";
  checkTenant(tenant);
  const needs = { role: "device", ids: ["*"], labels, allow: flags.allow } as const;
  const { made, ...connection } = await delegated(flags, flags.as ?? `device-connect-${tenant}`, needs, {
    anyAdmin: true,
  });
  if (!made && (flags.allow ?? flags.as))
    throw usageError("--allow and --as need an admin's token. Any other token decides those itself.");
  const logger = pino({ base: { role: "bridge" } }, pino.destination(2));
  const log = (about: string, text: string): void => logger.warn({ about }, text);
  const onReady = (): void =>
    printResult(flags, { ready: true, tenant }, () => `The bridge is ready for the tenant ${tenant}. Ctrl-C stops.`);
  const theirs = { servers: flags.nats, tenant, nats: credentials?.connection ?? {} };
  await untilStopped((signal) =>
    runBridge({ connection, labels, log, onReady }, (opened) => openDeviceConnect(opened, theirs), signal),
  );
}

export function addDeviceConnectBridge(parent: Command): void {
  const command = parent
    .command("device-connect")
    .description("take the place of the registry of Arm's Device Connect, on its NATS server")
    .addOption(valueFlag("--nats <URL>", "the NATS server that its devices use", parseServers).makeOptionMandatory())
    .addOption(
      valueFlag("--creds <FILE>", "its credentials: a .creds or JSON file (default: MESSAGING_CREDENTIALS_FILE)"),
    )
    .addOption(valueFlag("--tenant <T>", "its tenant (default: that of the credentials, else default)"))
    .addOption(
      listFlag("--allow <SELECTOR>", "what of ours its clients may use (default: nothing); repeat it for more"),
    )
    .addOption(valueFlag("--as <NAME>", "the name of the token that the bridge makes for itself"));
  addSessionFlags(command).action(bridge);
}
