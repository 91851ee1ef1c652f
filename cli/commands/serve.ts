import { Argument, type Command, Option } from "commander";
import { FleetError, messageOf } from "../../core/errors.ts";
import type { Role } from "../../services/service.ts";
import { readSettings, SETTINGS, type Settings } from "../../services/settings.ts";
import { startTracing } from "../../core/opentelemetry.ts";
import { tracing } from "../../core/tracing.ts";
import type { Network } from "../../gateway/gateway.ts";

type Run = (settings: Settings, signal: AbortSignal, onReady: (url: string) => void) => Promise<void>;

async function asService(role: Role): Promise<Run> {
  const { runService } = await import("../../services/service.ts");
  return (...args) => runService(role, ...args);
}

/** The gateway may not import the services, so it is handed the ports and the trust that they use. */
async function asGateway(): Promise<Run> {
  const [{ runGateway }, { openPort }, { trustInPeers }, { openMonitorPort }] = await Promise.all([
    import("../../gateway/gateway.ts"),
    import("../../services/server/port.ts"),
    import("../../services/server/certificates.ts"),
    import("../../services/monitor/pages.ts"),
  ]);
  return (settings, signal, onReady) => {
    // Like the other services, it reaches the dispatchers directly, whatever proxy the machine has for the outside.
    process.env.no_proxy = "*";
    const network: Network = {
      open: (port, http1, log) => openPort(settings, port, { http1 }, log),
      monitor: (readiness) => openMonitorPort("gateway", settings, readiness),
      tls: trustInPeers(settings),
    };
    return runGateway(settings, network, signal, onReady);
  };
}

const ROLES: Record<string, () => Promise<Run>> = {
  registry: async () => asService((await import("../../services/registry/registry.ts")).registry),
  dispatcher: async () => asService((await import("../../services/dispatcher/dispatcher.ts")).dispatcher),
  gateway: asGateway,
};

/** Tells the supervisor of `up`, if this process has one. */
function tell(message: object): Promise<unknown> {
  return new Promise((resolve) => (process.connected ? process.send!(message, resolve) : resolve(undefined)));
}

async function serve(role: string, flags: Record<string, string | undefined>): Promise<void> {
  const stopping = new AbortController();
  for (const event of ["SIGTERM", "SIGINT", "disconnect"]) process.on(event, () => stopping.abort());
  try {
    const settings = readSettings(flags, process.env);
    startTracing(`fleetcall-${role}`);
    await tracing.loading;
    const run = await ROLES[role]!();
    await run(settings, stopping.signal, (url) => void tell({ ready: true, url }));
  } catch (error) {
    await tell({
      ready: false,
      error: { code: error instanceof FleetError ? error.code : "internal", message: messageOf(error) },
    });
    throw error;
  }
  await tracing.tracer?.flush();
  process.exit(0);
}

export function register(program: Command): void {
  const command = program
    .command("serve")
    .description("run one process of the control plane")
    .addArgument(new Argument("<role>", "which process").choices(Object.keys(ROLES)))
    .action(serve);
  for (const { flag, variable, help, fallback, isSwitch } of SETTINGS) {
    const description = `${help} (${variable}${fallback === undefined ? "" : `, default ${fallback}`})`;
    command.addOption(
      isSwitch ? new Option(`${flag} [value]`, description).preset("true") : new Option(`${flag} <value>`, description),
    );
  }
}
