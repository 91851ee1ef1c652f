import { findEndpoint } from "../../client/endpoint/endpoint.ts";
import { connect } from "../../client/index.ts";
import { within } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { connectionAdvice, tokenAdvice, withoutUsualAdvice } from "../contexts/advice.ts";
import { counted } from "../output/text.ts";
import type { Check, Examination, Finding } from "./check.ts";

const TOKEN_FIX = "Give a valid token with FLEETCALL_TOKEN or --token. For the local system, give none.";
const CONNECTION_FIX =
  'Start the local system with "fleetcall up --detach" and see "fleetcall status". ' +
  "For another, check FLEETCALL_URL or --url, any proxy on the way, and that its dispatcher and registry run.";
const REGISTRY_FIX =
  "The dispatcher answers, but no registry is ready. If one is running, read its /readyz or its log, " +
  'or run "fleetcall doctor --url" with its URL. If none is, start one.';
/** How a dispatcher begins when it has no registry, or passes on the refusal of one. The code is that of any outage. */
const OF_REGISTRY = "The registry is ";

/** Asks one dispatcher alone, since a client with several would hide one that is down. */
async function checkUrl(examination: Examination, url: string, token: string): Promise<Finding[]> {
  const { clock, timeoutMs } = examination;
  const unready = examination.unready?.get(url);
  // The check of readiness has given the cause and the cure.
  const skipped: Finding[] = [{ check: "connection", status: "skipped", detail: `It needs ${url} to be ready.` }];
  if (unready?.startsWith("starting")) return skipped;
  const fleet = connect({ url, token });
  examination.atEnd(() => fleet.close());
  const broken = (detail: string): Finding[] => {
    if (unready) return skipped;
    const fix = detail.startsWith(OF_REGISTRY) ? REGISTRY_FIX : (connectionAdvice() ?? CONNECTION_FIX);
    return [{ check: "connection", status: "broken", detail, fix }];
  };
  const answers: Finding = { check: "connection", status: "ok", detail: `${url} answers.` };
  let detail: string;
  try {
    const found = await within(clock, timeoutMs, fleet.discover("device(*)", { limit: 1 }));
    if (!found) return broken(`${url} did not answer within ${timeoutMs / 1000} s.`);
    detail = `Accepted. It sees ${counted(found.matched, "device")} online.`;
  } catch (error) {
    if (!(error instanceof FleetError)) throw error;
    if (error.code === "unauthenticated") {
      const fix = tokenAdvice() ?? TOKEN_FIX;
      return [answers, { check: "token", status: "broken", detail: withoutUsualAdvice(error.message), fix }];
    }
    if (error.code !== "permission_denied") return broken(withoutUsualAdvice(error.message));
    detail = "Accepted. It may not discover devices.";
  }
  if (examination.connected) return [answers];
  examination.connected = { endpoint: { urls: [url], token }, fleet };
  return [answers, { check: "token", status: "ok", detail }];
}

/** The connection and the token, which one request shows together. */
export const connectionCheck: Check = {
  name: "connection",
  async run(examination) {
    const findings: Finding[] = [];
    try {
      const { urls, token } = await findEndpoint({ url: examination.flags.url, token: examination.flags.token });
      for (const url of urls) findings.push(...(await checkUrl(examination, url, token)));
    } catch (error) {
      if (!(error instanceof FleetError)) throw error;
      const ofToken = error.code === "unauthenticated" || error.message.startsWith("The token");
      const [check, fix] = ofToken ? ["token", TOKEN_FIX] : ["connection", CONNECTION_FIX];
      findings.push({ check, status: "broken", detail: error.message, fix });
    }
    if (findings.some(({ check }) => check === "token")) return findings;
    return [...findings, { check: "token", status: "skipped", detail: "It needs a connection." }];
  },
};
