import { once } from "node:events";
import { get, type IncomingMessage } from "node:http";
import { dial } from "../../client/connection/dial.ts";
import { type Endpoint, findEndpoint } from "../../client/endpoint/endpoint.ts";
import type { Check, Finding } from "./check.ts";

const check = "readiness";
const LARGEST_PAGE_BYTES = 16 * 1024;
const FIX = "Remove that cause. The service then becomes ready by itself.";

/** Why a service says that it is not ready. Its `/readyz` needs no token, and answers while nothing else does. */
async function causeAt(url: string, endpoint: Endpoint, signal: AbortSignal): Promise<string | undefined> {
  const socket = await dial(url, endpoint, ["http/1.1"], signal);
  try {
    const { host, pathname } = new URL(`${url}/readyz`);
    const request = get({ path: pathname, headers: { host }, createConnection: () => socket, signal });
    request.on("error", () => {});
    const [response] = (await once(request, "response")) as [IncomingMessage];
    if (response.statusCode !== 503) return undefined;
    let page = "";
    for await (const text of response.setEncoding("utf8")) if ((page += text).length > LARGEST_PAGE_BYTES) break;
    const { status } = JSON.parse(page) as { status?: unknown };
    return typeof status === "string" ? status : undefined;
  } finally {
    socket.destroy();
  }
}

/** Reports only services that are not ready. One that cannot be reached is left to the check of the connection. */
export const readinessCheck: Check = {
  name: check,
  async run(examination) {
    const { url, token } = examination.flags;
    const { timeoutMs } = examination;
    const unready = (examination.unready = new Map<string, string>());
    const endpoint = await findEndpoint({ url, token }).catch(() => undefined);
    const findings = endpoint?.urls.map(async (each): Promise<Finding[]> => {
      const cause = await causeAt(each, endpoint, AbortSignal.timeout(Math.ceil(timeoutMs))).catch(() => undefined);
      if (cause) unready.set(each, cause);
      return cause ? [{ check, status: "broken", detail: `${each} is not ready: ${cause}`, fix: FIX }] : [];
    });
    return (await Promise.all(findings ?? [])).flat();
  },
};
