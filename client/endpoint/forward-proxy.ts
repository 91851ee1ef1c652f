// HTTPS_PROXY, HTTP_PROXY and NO_PROXY. undici speaks to the proxy, and is loaded only if one is used.
import { BlockList, isIP, type Socket } from "node:net";
import type { ProxyAgent } from "undici";
import { hostOf, isLoopback, portOf } from "../../core/addresses.ts";
import { messageOf, SetupError } from "../../core/errors.ts";

/** What a program that is started on the user's behalf needs, to reach the network as this one does. */
export const PROXY_VARIABLES = ["HTTPS_PROXY", "HTTP_PROXY", "NO_PROXY"].flatMap((name) => [name, name.toLowerCase()]);

export interface ForwardProxy {
  /** Without the credentials, so it can be shown. */
  readonly origin: string;
  readonly authorization: string | undefined;
  /** The variable that names it. */
  readonly variable: string;
}

const read = (env: NodeJS.ProcessEnv, name: string): string => (env[name.toLowerCase()] || env[name] || "").trim();

function inRange(host: string, range: string): boolean {
  const [network = "", bits] = range.split("/");
  const version = isIP(host);
  if (version === 0 || isIP(network) !== version || !(Number(bits) <= (version === 4 ? 32 : 128))) return false;
  const [list, family] = [new BlockList(), version === 4 ? "ipv4" : "ipv6"] as const;
  list.addSubnet(network, Number(bits), family);
  return list.check(host, family);
}

/** An entry is `*`, a range of addresses, or a host with its subdomains and perhaps a port. */
function isExempt(target: URL, entry: string): boolean {
  const host = hostOf(target);
  if (entry === "*" || entry === host) return true;
  if (/\/\d+$/.test(entry)) return inRange(host, entry);
  const [, name, port] = /^(?:\*?\.)?\[?(.+?)\]?(?::(\d+))?$/.exec(entry) ?? [];
  if (name === undefined || (port !== undefined && Number(port) !== portOf(target))) return false;
  return host === name || (isIP(host) === 0 && host.endsWith(`.${name}`));
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** The proxy that the environment names for a URL. This machine's own addresses never have one. */
export function proxyFor(url: string, env = process.env): ForwardProxy | undefined {
  const variable = url.startsWith("https:") ? "HTTPS_PROXY" : "HTTP_PROXY";
  const text = read(env, variable);
  if (text === "") return undefined;
  const target = new URL(url);
  const exempt = read(env, "NO_PROXY")
    .toLowerCase()
    .split(/[\s,]+/);
  if (isLoopback(target.hostname) || exempt.some((entry) => isExempt(target, entry))) return undefined;
  const whole = text.includes("://") ? text : `http://${text}`;
  // The text is not quoted, since it may hold a password.
  if (!/^https?:/i.test(whole) || !URL.canParse(whole))
    throw new SetupError(
      `${variable} must be an http or https URL, such as http://proxy.example:3128, with "#" or "/" in a password written as %23 or %2F`,
    );
  const { origin, username, password } = new URL(whole);
  const credentials = Buffer.from(`${decoded(username)}:${decoded(password)}`).toString("base64");
  return { origin, variable, authorization: username || password ? `Basic ${credentials}` : undefined };
}

function refusalBy({ origin, variable, authorization }: ForwardProxy, status: number): string {
  const advice =
    status === 407
      ? `${authorization ? "check" : "give"} the user and password in ${variable}`
      : "it cannot or may not connect to this host and port; NO_PROXY names hosts to reach directly";
  return `the proxy ${origin} answered HTTP ${status}: ${advice}`;
}

/** A connection to the URL's host and port, made by the proxy. */
export async function openTunnel(proxy: ForwardProxy, url: string, signal: AbortSignal): Promise<Socket> {
  const { Client } = await import("undici");
  const target = new URL(url);
  const path = `${target.hostname}:${portOf(target)}`;
  const headers = { host: path, "proxy-authorization": proxy.authorization };
  const client = new Client(proxy.origin);
  const giveUp = (): void => void client.destroy();
  signal.addEventListener("abort", giveUp);
  try {
    const { statusCode, socket } = await client.connect({ path, headers, signal }).catch((cause: unknown) => {
      throw new SetupError(`the proxy ${proxy.origin} in ${proxy.variable} cannot be reached: ${messageOf(cause)}`);
    });
    socket.on("error", () => {});
    if (statusCode === 200) return socket as Socket;
    socket.destroy();
    throw new (statusCode < 500 ? SetupError : Error)(refusalBy(proxy, statusCode));
  } finally {
    signal.removeEventListener("abort", giveUp);
    giveUp();
  }
}

const agents = new Map<string, ProxyAgent>();

/** `fetch`, through the proxy that the environment names. */
export async function proxiedFetch(url: string, init: RequestInit): Promise<Response> {
  const proxy = proxyFor(url);
  if (!proxy) return fetch(url, init);
  const undici = await import("undici");
  const key = `${proxy.origin} ${proxy.authorization}`;
  // Most proxies make tunnels only to port 443, so a cleartext request is handed over as it is.
  const dispatcher =
    agents.get(key) ?? new undici.ProxyAgent({ uri: proxy.origin, token: proxy.authorization, proxyTunnel: false });
  agents.set(key, dispatcher);
  // Its Response is the standard one, but its types differ from the DOM's.
  const response: unknown = await undici.fetch(url, { ...(init as object), dispatcher });
  return response as Response;
}
