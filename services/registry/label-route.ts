import { checkLabels } from "../../core/declaration.ts";
import type { Labels } from "../../core/device.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { hintFor } from "../../core/fleet/hint.ts";
import { sameLabels, textsOf } from "../../core/fleet/label-value.ts";
import type { Guard } from "../../core/guard/guard-set.ts";
import { labelsFromWire, labelsToJson } from "../../core/labels.ts";
import { checkLimit, checkTextLimit, type Limits } from "../../core/limits.ts";
import { matchesFilter } from "../../core/selector/match.ts";
import { type LabelDevicesRequest, RegistryService } from "../../proto/gen/fleetcall/v1/registry_pb.ts";
import type { Principal } from "../access/principal.ts";
import type { KnownDevice } from "../fleet/known-device.ts";
import { readDeviceSelector } from "../requests.ts";
import { type Route, unary } from "../server/api.ts";
import type { Platform } from "../service.ts";

const DEVICES_NAMED = 100;
/** So that a request is answered long before its client takes the registry for stalled. */
const DEVICES_A_REQUEST = 1000;
const WRITES_AT_ONCE = 64;
const UNCHANGED = "No label was changed.";

/** What a request does to the labels that operators have given a device. */
interface Edit {
  readonly keys: readonly string[];
  /** As the command line writes it. */
  readonly text: string;
  readonly apply: (labels: Labels) => Labels;
}

function refuse(message: string): never {
  throw new FleetError("invalid_argument", `${message} ${UNCHANGED}`);
}

function readEdit({ set, remove }: LabelDevicesRequest, limits: Limits): Edit {
  const keys = [...set.map(({ key }) => key), ...remove];
  if (keys.length === 0) refuse("Give at least one label to set or to remove.");
  checkLimit(limits, "labels", keys.length);
  const twice = keys.find((key, at) => keys.indexOf(key) !== at);
  if (twice !== undefined) refuse(`The label ${quote(twice)} is named twice. Either set it or remove it.`);
  checkLabels(
    keys.map((key) => ({ key })),
    "the request",
    limits,
  );
  const added = labelsFromWire(set);
  checkTextLimit(limits, "declarationBytes", labelsToJson(added));
  for (const [key, value] of added) {
    if (value.length === 0 || textsOf(value).includes("")) refuse(`The label ${quote(key)} has an empty value.`);
  }
  const words = [...added].flatMap(([key, value]) => textsOf(value).map((text) => `${key}=${text}`));
  return {
    keys,
    text: [...words, ...remove.map((key) => `${key}-`)].join(" "),
    apply(labels) {
      const edited = new Map([...labels, ...added].filter(([key]) => !remove.includes(key)));
      checkLimit(limits, "labels", edited.size);
      checkTextLimit(limits, "declarationBytes", labelsToJson(edited));
      return edited;
    },
  };
}

/** Whether a rule that covers a device might let more through once the device has these labels. */
function weakens({ selector, when, stored }: Guard, id: string, labels: Labels, keys: readonly string[]): boolean {
  if (!matchesFilter(selector!.device, id, labels)) return true;
  return when?.names.has("labels") === true && keys.some((key) => stored.when.includes(key));
}

/** Labels decide what rules and grants cover, so changing one must not be a way around those. */
export function checkMayRelabel(
  { guards }: Platform,
  principal: Principal,
  device: KnownDevice,
  { keys, apply }: Pick<Edit, "keys" | "apply">,
): void {
  const { id } = device;
  if (!principal.grants.coversWhole(device)) throw principal.denial(`label ${quote(id)}, which it covers only in part`);
  if (principal.may("manage_rules")) return;
  const labels = new Map([...device.ownLabels, ...apply(device.operatorLabels)]);
  const { rules } = guards.of(principal.tenant).on(device);
  const rule = rules.find((each) => weakens(each, id, labels, keys));
  if (rule) throw principal.denial(`change the labels by which the rule ${quote(rule.id)} applies to ${quote(id)}`);
}

/** The stops on a device now. They go into its labels' record, so that no change of labels lifts one. */
export const stopIdsOn = ({ guards }: Platform, device: KnownDevice): string[] =>
  guards
    .of(device.record.tenant)
    .stopsOn(device)
    .map(({ id }) => id);

export function labelRoute(platform: Platform): Route {
  const { fleet, audit } = platform;
  const { limits } = platform.settings;

  function findDevices({ tenant, sees }: Principal, text: string): KnownDevice[] {
    const [selector, index] = [readDeviceSelector(text, limits), fleet.copy.index(tenant)];
    const devices = index.select(selector.device).filter(sees);
    if (devices.length > 0) return devices;
    const hint = hintFor(index, selector, sees);
    const message = [`Nothing matches ${quote(text)}.`, UNCHANGED, hint].filter(Boolean).join(" ");
    throw new FleetError("no_match", message, hint ? { hint } : {});
  }

  async function store(tenant: string, devices: readonly KnownDevice[], edit: Edit): Promise<void> {
    for (let done = 0; done < devices.length; done += WRITES_AT_ONCE) {
      const writes = devices
        .slice(done, done + WRITES_AT_ONCE)
        .map((device) => fleet.labels.update(tenant, device.id, edit.apply, stopIdsOn(platform, device)));
      const results = await Promise.allSettled(writes);
      const error: unknown = results.find((result) => result.status === "rejected")?.reason;
      if (!error) continue;
      if (!(error instanceof FleetError)) throw error as Error;
      const sent = done > 0 || results.some(({ status }) => status === "fulfilled") || error.details.sent;
      const message = `${error.message} Some of the devices may have been labelled. Repeat the request to label the rest.`;
      throw new FleetError(error.code, message, { ...error.details, sent });
    }
  }

  return unary(RegistryService.method.labelDevices, async (request, { principal }) => {
    const edit = readEdit(request, limits);
    const devices = findDevices(principal, request.selector);
    principal.checkTargets(devices.length);
    const changing = devices.filter(({ operatorLabels }) => !sameLabels(operatorLabels, edit.apply(operatorLabels)));
    for (const device of changing) checkMayRelabel(platform, principal, device, edit);
    const batch = changing.slice(0, DEVICES_A_REQUEST);
    if (!request.dryRun) {
      const facts = { action: "label_devices", selector: request.selector, subject: edit.text };
      await store(principal.tenant, batch, edit).then(
        () => audit.record(principal, { ...facts, targets: batch.length, llmReasoning: request.llmReasoning }),
        (error: unknown) => {
          // A refusal that changed nothing is audited like any other.
          if (error instanceof FleetError && error.details.sent)
            audit.record(principal, { ...facts, refused: error.code });
          throw error;
        },
      );
    }
    return {
      matched: devices.length,
      offline: devices.filter(({ online }) => !online).length,
      changed: changing.length,
      remaining: request.dryRun ? 0 : changing.length - batch.length,
      changedDevices: changing.slice(0, DEVICES_NAMED).map(({ id }) => id),
      statusKeys: request.set
        .map(({ key }) => key)
        .filter((key) => changing.some(({ status, labels }) => !labels.has(key) && Object.hasOwn(status, key))),
      ownKeys: request.remove.filter((key) => devices.some(({ ownLabels }) => ownLabels.has(key))),
    };
  });
}
