import { StorageService } from "../../proto/gen/fleetcall/v1/storage_pb.ts";
import type { Caller } from "../connection/caller.ts";
import { checkName } from "../arguments/checks.ts";
import type { CallOptions } from "../options.ts";
import { harmless, writing } from "../connection/plans.ts";
import { CALL, checkByRules, type Rules, TEXT, WAIT } from "../arguments/rules.ts";
import type { StorageUsage, TrimmedName, TrimOptions, TrimResult } from "./types.ts";

const TRIM: Rules<TrimOptions> = { ...CALL, olderThanMs: WAIT, tenant: TEXT };

/** The control plane's storage. Both calls work while it is full. */
export class Storage {
  constructor(private readonly caller: Caller) {}

  /** For operators and admins. */
  async usage(options: CallOptions = {}): Promise<StorageUsage> {
    checkByRules("usage", CALL, options);
    const usage = await this.caller.run(harmless(options), (attempt) =>
      attempt.client(StorageService).getStorageUsage({}, attempt.options),
    );
    return {
      installation_id: usage.installationId,
      epoch: usage.epoch,
      size_bytes: usage.sizeBytes,
      streams: usage.streams.map(({ name, bytes, budgetBytes, keepMs, dropsOldest, cure }) => ({
        name,
        bytes,
        budget_bytes: budgetBytes,
        keep: keepMs === undefined ? null : keepMs / 1000,
        drops_oldest: dropsOldest,
        cure,
      })),
      disk_shortfall_bytes: usage.diskShortfallBytes,
    };
  }

  /** Deletes a tenant's oldest data of one kind, for good. For admins. */
  async trim(name: TrimmedName, options: TrimOptions): Promise<TrimResult> {
    checkName(name, "The kind of data");
    checkByRules("trim", TRIM, options);
    const request = { name, olderThanMs: options.olderThanMs, tenant: options.tenant };
    const { freedBytes, unfinishedCorrelationId: unfinished } = await this.caller.run(
      writing(options, true, "Some may have been deleted: repeat this to finish."),
      (attempt) => attempt.client(StorageService).trimStorage(request, attempt.options),
    );
    return { name, freed_bytes: freedBytes, ...(unfinished && { unfinished }) };
  }
}
