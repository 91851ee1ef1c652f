import { FleetError } from "../../core/errors.ts";
import type { Check, Finding } from "./check.ts";

const check = "device ids";
const FIX =
  'Give each machine an id of its own. On a cloned disk, delete the fleetcall home and run "fleetcall join" again.';

export const conflictsCheck: Check = {
  name: check,
  async run({ connected, timeoutMs }): Promise<Finding[]> {
    if (!connected) return [{ check, status: "skipped", detail: "It needs a connection and a token." }];
    try {
      const options = { includeOffline: true, limit: 1, signal: AbortSignal.timeout(Math.ceil(timeoutMs)) };
      const { conflicts } = await connected.fleet.discover("device(*)", options);
      if (!conflicts) return [{ check, status: "ok", detail: "No id has been used by two machines in the last hour." }];
      const detail = `In the last hour, two machines were in conflict over each of these ids: ${conflicts.join(", ")}.`;
      return [{ check, status: "warning", detail, fix: FIX }];
    } catch (error) {
      if (!(error instanceof FleetError) || error.code !== "permission_denied") throw error;
      return [{ check, status: "skipped", detail: "It needs a token that may discover devices." }];
    }
  },
};
