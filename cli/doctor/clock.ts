import { FleetError } from "../../core/errors.ts";
import type { Check, Examination, Finding } from "./check.ts";

const check = "clock";
const SAMPLES = 3;
/** Past this, a `fire_at` worked out on this machine is off by more than a device's default tolerance. */
const WARNING_MS = 250;
const BROKEN_MS = 30_000;
const FIX =
  "Turn on time synchronisation (NTP) here and on the control plane. Until then, use --fire-in, not --fire-at.";

/** An online device was last seen "now" by the control plane's clock, so its status tells that time. */
async function measure({ connected, probeId, clock, timeoutMs }: Examination): Promise<[number, number] | undefined> {
  if (!connected) return undefined;
  const { fleet } = connected;
  const signal = AbortSignal.timeout(Math.ceil(timeoutMs));
  const id = probeId ?? (await fleet.discover("device(*)", { limit: 1, signal })).results[0]?.device_id;
  if (id === undefined) return undefined;
  let [leastMs, mostMs] = [-Infinity, Infinity];
  for (let sample = 0; sample < SAMPLES; sample++) {
    const askedMs = clock.now();
    const { online, last_seen } = await fleet.getDeviceStatus(id, { signal });
    if (!online) return undefined;
    const theirMs = last_seen * 1000;
    leastMs = Math.max(leastMs, askedMs - theirMs - 1);
    mostMs = Math.min(mostMs, clock.now() - theirMs + 1);
  }
  return [(leastMs + mostMs) / 2, Math.abs(mostMs - leastMs) / 2];
}

export const clockCheck: Check = {
  name: check,
  async run(examination): Promise<Finding[]> {
    const measured = await measure(examination).catch((error: unknown) => {
      if (error instanceof FleetError && ["permission_denied", "not_found"].includes(error.code)) return undefined;
      throw error;
    });
    if (!measured) return [{ check, status: "skipped", detail: "It needs a connection and a device that is online." }];
    const [leadMs, uncertaintyMs] = measured;
    const gap = `${(Math.abs(leadMs) / 1000).toFixed(3)} s ± ${(uncertaintyMs / 1000).toFixed(3)} s`;
    const detail = `This machine is ${gap} ${leadMs < 0 ? "behind" : "ahead of"} the control plane.`;
    // A slow network is no proof of a wrong clock.
    const provenMs = Math.abs(leadMs) - uncertaintyMs;
    if (provenMs <= WARNING_MS) return [{ check, status: "ok", detail }];
    return [{ check, status: provenMs > BROKEN_MS ? "broken" : "warning", detail, fix: FIX }];
  },
};
