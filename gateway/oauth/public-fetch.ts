// Fetches a URL that a stranger has named, without letting it reach the gateway's own network.
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import { get, type IncomingMessage } from "node:http";
import { isIP } from "node:net";
import { connect, type ConnectionOptions, type TLSSocket } from "node:tls";
import ipaddr from "ipaddr.js";
import { unlessAborted } from "../../client/connection/signals.ts";
import { hostOf, portOf } from "../../core/addresses.ts";

export interface Internet {
  resolve(host: string): Promise<string[]>;
  connect(options: ConnectionOptions): TLSSocket;
}

export const REAL_INTERNET: Internet = {
  resolve: async (host) => (await lookup(host, { all: true })).map(({ address }) => address),
  connect,
};

const FETCH_MS = 5000;
const MAX_BYTES = 16 * 1024;
const GLOBAL_IPV6 = ipaddr.parseCIDR("2000::/3");

function isPublic(text: string): boolean {
  if (!ipaddr.isValid(text)) return false;
  const address = ipaddr.parse(text);
  return address.range() === "unicast" && (address.kind() === "ipv4" || address.match(GLOBAL_IPV6));
}

async function getFrom(address: string, url: URL, internet: Internet, signal: AbortSignal): Promise<string> {
  const host = hostOf(url);
  // It connects to the address that was checked, so a second answer from DNS changes nothing.
  const socket = internet.connect({ host: address, port: portOf(url), servername: isIP(host) ? undefined : host });
  const headers = { host: url.host, accept: "application/json", "user-agent": "fleetcall" };
  const request = get({ createConnection: () => socket, path: url.pathname + url.search, headers, signal });
  try {
    const [response] = (await once(request, "response")) as [IncomingMessage];
    if (response.statusCode !== 200)
      throw new Error(`it answered ${response.statusCode}, and redirects are not followed`);
    const chunks: Buffer[] = [];
    let bytes = 0;
    for await (const chunk of response as AsyncIterable<Buffer>) {
      if ((bytes += chunk.length) > MAX_BYTES) throw new Error(`it is larger than ${MAX_BYTES} bytes`);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks).toString();
  } finally {
    request.on("error", () => {}).destroy();
  }
}

/** The body at an https URL, all of whose addresses must be public. An error's message completes "because…". */
export async function fetchPublic(url: URL, internet: Internet): Promise<string> {
  const signal = AbortSignal.timeout(FETCH_MS);
  const host = hostOf(url);
  try {
    const addresses = isIP(host) ? [host] : await unlessAborted(signal, internet.resolve(host));
    if (addresses.length === 0 || !addresses.every(isPublic)) throw new Error("its host is not on the public internet");
    // Many networks have no route for IPv6.
    return await getFrom(addresses.find((address) => isIP(address) === 4) ?? addresses[0]!, url, internet, signal);
  } catch (error) {
    throw signal.aborted ? new Error(`it did not answer within ${FETCH_MS / 1000} s`) : error;
  }
}
