import { isIPv6 } from "node:net";
import { networkInterfaces } from "node:os";

const LINK_LOCAL = /^(169\.254\.|fe[89ab])/i;

export const hostInUrl = (host: string): string => (isIPv6(host) ? `[${host}]` : host);

/** For `listen`. Given no host, Node.js takes `::`, or `0.0.0.0` on a machine that has no IPv6. */
export const bindingFor = (host: string): string | undefined => (host === "::" ? undefined : host);

/** The URL that a service tells the others. For one that listens on every address, it has one that they can reach. */
export function advertisedUrl(listening: string, advertiseHost?: string, interfaces = networkInterfaces()): string {
  const url = new URL(listening);
  const families = { "0.0.0.0": ["IPv4"], "[::]": ["IPv4", "IPv6"] }[url.hostname];
  const outward = Object.values(interfaces)
    .flatMap((addresses = []) => addresses)
    .filter(({ internal, address }) => !internal && !LINK_LOCAL.test(address));
  const [own] = families?.flatMap((family) => outward.filter((each) => each.family === family)) ?? [];
  url.hostname = hostInUrl(advertiseHost ?? (families ? (own?.address ?? "127.0.0.1") : url.hostname));
  return url.origin;
}
