import type { LabelValue } from "../../core/device.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { labelsToWire } from "../../core/labels.ts";
import { type LabelDevicesResponse, RegistryService } from "../../proto/gen/fleetcall/v1/registry_pb.ts";
import { checkOptions, checkSelector } from "../arguments/checks.ts";
import type { Caller } from "../connection/caller.ts";
import { harmless, onlyOnce } from "../connection/plans.ts";
import type { LabelOptions } from "../options.ts";
import type { LabelResult } from "../results.ts";

export type LabelChanges = Readonly<Record<string, LabelValue | null>>;

export async function labelDevices(
  caller: Caller,
  selector: string,
  labels: LabelChanges,
  options: LabelOptions,
): Promise<LabelResult> {
  checkSelector(selector);
  checkOptions("label", options);
  if (typeof labels !== "object" || labels === null || Array.isArray(labels))
    throw new FleetError("invalid_argument", 'The labels must be an object, such as { zone: "north" }.');
  const [set, remove] = [new Map<string, LabelValue>(), [] as string[]];
  for (const [key, value] of Object.entries(labels)) {
    if (value === null) remove.push(key);
    else if ([value].flat().every((text) => typeof text === "string")) set.set(key, value);
    else throw new FleetError("invalid_argument", `The label ${quote(key)} must be text, a list of texts, or null.`);
  }
  const { dryRun, llmReasoning } = options;
  const request = { selector, set: labelsToWire(set), remove, dryRun, llmReasoning };
  // A repeat may find no match, since the selector may rest on the labels that are changed.
  const send = (): Promise<LabelDevicesResponse> =>
    caller.run(dryRun ? harmless(options) : onlyOnce(options), (attempt) =>
      attempt.client(RegistryService).labelDevices(request, attempt.options),
    );
  const { matched, offline, changed, changedDevices, ownKeys, statusKeys, remaining } = await send();
  for (let left = remaining; left > 0;) {
    ({ remaining: left } = await send().catch((error: unknown) => {
      if (!(error instanceof FleetError)) throw error;
      const message = `${changed - left} of ${changed} devices were labelled before this error: ${error.message}`;
      throw new FleetError(error.code, message, { ...error.details, sent: true });
    }));
  }
  return {
    ...{ matched, offline, changed, changed_devices: changedDevices },
    ...(ownKeys.length > 0 && { own_keys: ownKeys }),
    ...(statusKeys.length > 0 && { status_keys: statusKeys }),
    ...(dryRun && { dry_run: true }),
  };
}
