import { randomUUID } from "node:crypto";
import { within } from "../../core/clock.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import { rpc, startDevice } from "../../edge-agent/index.ts";
import type { Check, Examination, Finding } from "./check.ts";

const check = "round trip";
const FIX =
  'Check the dispatcher and NATS with "fleetcall status" and in their logs. ' +
  "A proxy in front of the dispatcher must pass WebSockets, or HTTP/2 streams in both directions.";
/** What a registry answers to a device. Its code is that of any unknown path. */
const AT_REGISTRY = "The registry has no ";

/** Attaches a device and calls it. Gives how long the call took, and throws if it did not come back as sent. */
async function echo(
  examination: Examination,
  { endpoint, fleet }: Required<Examination>["connected"],
): Promise<number> {
  const { clock, timeoutMs } = examination;
  const [id, nonce] = [`fleetcall-doctor-${randomUUID()}`, randomUUID()];
  const ending = new AbortController();
  let lastError = "no answer";
  const starting = startDevice(
    {
      id,
      ephemeral: true,
      functions: { doctor_echo: rpc({ labels: { direction: "read" }, handler: (params) => params }) },
    },
    {
      url: endpoint.urls,
      token: endpoint.token,
      signal: ending.signal,
      onError(error) {
        lastError = messageOf(error);
        if (lastError.includes(AT_REGISTRY)) ending.abort();
      },
    },
  );
  examination.atEnd(async () => {
    ending.abort();
    await (await starting).stop();
  });
  const device = await within(clock, timeoutMs, starting).catch((error: unknown) => {
    if (!ending.signal.aborted) throw error;
  });
  if (!device) throw new Error(`A device could not attach in time: ${lastError}`);
  examination.probeId = id;

  const startMs = clock.monotonic();
  const call = fleet.invoke(`device(${id}).function(doctor_echo)`, { nonce }, { timeoutMs });
  const answer = await within(clock, timeoutMs, call);
  if (!answer) throw new Error("A device attached, but a call to it did not come back in time.");
  if (!answer.success) {
    const { outcome, error } = answer;
    throw outcome === "denied" ? new FleetError("permission_denied", error.message) : new Error(error.message);
  }
  if (!JSON.stringify(answer.result).includes(nonce)) throw new Error("The call came back changed.");
  return clock.monotonic() - startMs;
}

export const roundTripCheck: Check = {
  name: check,
  async run(examination): Promise<Finding[]> {
    if (!examination.connected) return [{ check, status: "skipped", detail: "It needs a connection and a token." }];
    try {
      const tookMs = await echo(examination, examination.connected);
      return [{ check, status: "ok", detail: `A device attached, and answered a call in ${tookMs.toFixed(0)} ms.` }];
    } catch (error) {
      if (error instanceof FleetError && error.code === "permission_denied") {
        return [{ check, status: "skipped", detail: "This token may not attach a device and call it." }];
      }
      if (messageOf(error).includes(AT_REGISTRY)) {
        return [{ check, status: "skipped", detail: "This URL is a registry's. Devices attach to a dispatcher." }];
      }
      return [{ check, status: "broken", detail: messageOf(error), fix: FIX }];
    }
  },
};
