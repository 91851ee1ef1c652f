// What is known of each target before anything is sent: what the guards say, and whether a param is misspelt.
import type { Refusal } from "../../../core/admission.ts";
import { effectOf } from "../../../core/device.ts";
import { quote } from "../../../core/errors.ts";
import type { Target } from "../../../core/fleet/resolve.ts";
import type { Admitter } from "../../../core/guard/admit.ts";
import type { Guard } from "../../../core/guard/guard-set.ts";
import type { CallParams } from "../../../core/params/call-params.ts";
import { MOST_IGNORED_NAMED, type ParamsReading } from "../../../core/params/reading.ts";
import { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import type { KnownDevice } from "../../fleet/known-device.ts";

/** Targets, by their places, with the reason that they share. */
export type RefusedTargets = Refusal & { targets: number[] };

export class Refusals {
  private readonly byMessage = new Map<string, RefusedTargets>();

  add(target: number, refusal: Refusal): void {
    const key = refusal.error?.message ?? "";
    if (!this.byMessage.get(key)?.targets.push(target)) this.byMessage.set(key, { ...refusal, targets: [target] });
  }

  get groups(): RefusedTargets[] {
    return [...this.byMessage.values()];
  }
}

export interface Screening {
  readonly refused: RefusedTargets[];
  /** The first rule that asks for an approval. */
  readonly asking: Guard | undefined;
  readonly ignoredParams: string[];
}

export function invalidParams(name: string, reason: string): Refusal {
  const message = `The params of ${quote(name)} are not valid: ${reason}`;
  return { outcome: Outcome.REJECTED, error: { code: "invalid_params", message } };
}

export function screen(targets: readonly Target<KnownDevice>[], admitter: Admitter, params: CallParams): Screening {
  const [refusals, ignored] = [new Refusals(), new Set<string>()];
  let asking: Guard | undefined;
  let latest: ParamsReading | undefined;
  if (admitter.admitsAll && params.json === "{}") return { refused: [], asking, ignoredParams: [] };
  targets.forEach(({ device, capability }, target) => {
    params.noteTarget(capability);
    const verdict = admitter.admit(device, capability);
    if (verdict.kind === "refused") return refusals.add(target, verdict.refusal);
    const reading = capability.schemaJson === "" ? undefined : params.readFor(capability, device.isBridged);
    // A stop with a default in place of a misspelt param is better than no stop.
    if (reading?.misspelt && effectOf(capability) === "stops") ignored.add(reading.misspelt.given);
    else if (reading?.misspelt) {
      const { given, meant } = reading.misspelt;
      return refusals.add(
        target,
        invalidParams(capability.name, `it has no param ${quote(given)}. Did you mean ${quote(meant)}?`),
      );
    }
    if (reading !== latest) (latest = reading)?.ignored.forEach((name) => ignored.add(name));
    if (verdict.kind === "asks") asking ??= verdict.rule;
  });
  return { refused: refusals.groups, asking, ignoredParams: [...ignored].slice(0, MOST_IGNORED_NAMED) };
}
