import { proxyAnswerIn } from "../client/connection/proxy-answers.ts";
import { FleetError, SetupError } from "../core/errors.ts";
import type { ConnectionStatus, DeviceOptions, ErrorOrigin, Report } from "./options.ts";
import { isThenable } from "./shared.ts";

function writeToStderr(error: unknown, { deviceId, source }: ErrorOrigin): void {
  console.error("fleetcall: %s: %s:", deviceId, source, error instanceof FleetError ? error.message : error);
}

/** Names a failure that waiting will not mend. A proxy's 502 or 503 is only a dispatcher that is away. */
function adviceIn({ cause, message }: FleetError): string | undefined {
  const status = proxyAnswerIn(cause)?.status;
  if (status !== undefined) return status < 500 ? `HTTP ${status}` : undefined;
  // Without the present time, which would make each message new.
  return cause instanceof SetupError ? message.replace(/\d/g, "") : undefined;
}

/** Calls a callback of the user's, which may throw or reject. */
function guard(callback: () => unknown, onFailure: (error: unknown) => void): void {
  try {
    const result = callback();
    if (isThenable(result)) result.then(undefined, onFailure);
  } catch (error) {
    onFailure(error);
  }
}

/** Tells a device's owner what happens to it, without repeating itself. */
export class Reporter {
  private wasOnline = false;
  /** Of the present outage. */
  private toldCauses: Set<string | undefined> | undefined;

  constructor(
    private readonly deviceId: string,
    private readonly options: Pick<DeviceOptions, "onError" | "onConnection">,
  ) {}

  readonly error: Report = (error, source) => {
    const origin = { deviceId: this.deviceId, source };
    const { onError = writeToStderr } = this.options;
    guard(
      () => onError(error, origin),
      (failure) => writeToStderr(failure, { ...origin, source: "onError" }),
    );
  };

  online(url: string): void {
    this.wasOnline = true;
    this.toldCauses = undefined;
    this.tell({ state: "online", url });
  }

  offline(error: FleetError): void {
    // An outage is told again only for a cause that its owner can act on, and once for each.
    const cause = adviceIn(error) ?? (error.code === "connection_error" ? undefined : error.code);
    if (this.toldCauses && (cause === undefined || this.toldCauses.has(cause))) return;
    (this.toldCauses ??= new Set()).add(cause);
    this.tell({ state: "offline", error });
    if (this.options.onConnection || (this.wasOnline && cause === undefined)) return;
    this.error(new FleetError(error.code, `${error.message} Still trying.`, {}, { cause: error }), "connection");
  }

  stopped(error: FleetError | undefined): void {
    this.tell(error ? { state: "stopped", error } : { state: "stopped" });
    if (error && !this.options.onConnection) this.error(error, "stopped");
  }

  private tell(status: ConnectionStatus): void {
    guard(
      () => this.options.onConnection?.(status),
      (failure) => this.error(failure, "onConnection"),
    );
  }
}
