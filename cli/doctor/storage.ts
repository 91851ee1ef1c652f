import type { StorageUsage } from "../../client/index.ts";
import { FleetError } from "../../core/errors.ts";
import { formatSize } from "../../core/size.ts";
import type { Check, Finding } from "./check.ts";

const check = "storage";
/** Parts of a budget. One tenant's large writes are refused from the second on. */
const USED = { warning: 0.6, broken: 0.72 };
const DISK_FIX = 'Free some of the disk, or delete old data with "fleetcall storage trim".';

function judge({ size_bytes, streams, disk_shortfall_bytes }: StorageUsage): Finding[] {
  const findings = streams.flatMap(({ name, bytes, budget_bytes, drops_oldest, cure }): Finding[] => {
    if (drops_oldest || bytes < USED.warning * budget_bytes) return [];
    const status = bytes < USED.broken * budget_bytes ? "warning" : "broken";
    return [
      {
        check,
        status,
        detail: `${formatSize(bytes)} of the ${formatSize(budget_bytes)} for ${name} are used.`,
        fix: cure,
      },
    ];
  });
  if (disk_shortfall_bytes > 0) {
    const detail = `The disk is full: writes are refused until ${formatSize(disk_shortfall_bytes)} more is free.`;
    findings.push({ check, status: "broken", detail, fix: DISK_FIX });
  }
  const usedBytes = streams.reduce((sum, { bytes }) => sum + bytes, 0);
  return findings.length > 0
    ? findings
    : [{ check, status: "ok", detail: `${formatSize(usedBytes)} of ${formatSize(size_bytes)} are used.` }];
}

export const storageCheck: Check = {
  name: check,
  async run({ connected, timeoutMs }): Promise<Finding[]> {
    if (!connected) return [{ check, status: "skipped", detail: "It needs a connection and a token." }];
    try {
      return judge(await connected.fleet.storage.usage({ signal: AbortSignal.timeout(Math.ceil(timeoutMs)) }));
    } catch (error) {
      if (!(error instanceof FleetError) || !["permission_denied", "not_found"].includes(error.code)) throw error;
      return [
        {
          check,
          status: "skipped",
          detail: "It needs an operator's token, and a control plane that reports its storage.",
        },
      ];
    }
  },
};
