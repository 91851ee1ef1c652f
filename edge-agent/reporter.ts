import { FleetError } from "../core/errors.ts";
import type { ConnectionStatus, DeviceOptions, ErrorOrigin, Report } from "./options.ts";
import { isThenable } from "./shared.ts";

function writeToStderr(error: unknown, { deviceId, source }: ErrorOrigin): void {
  console.error("fleetcall: %s: %s:", deviceId, source, error instanceof FleetError ? error.message : error);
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
  private outage: FleetError | undefined;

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
    this.outage = undefined;
    this.tell({ state: "online", url });
  }

  offline(error: FleetError): void {
    if (this.outage && (error.code === this.outage.code || error.code === "connection_error")) return;
    this.outage = error;
    this.tell({ state: "offline", error });
    if (this.options.onConnection || (this.wasOnline && error.code === "connection_error")) return;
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
