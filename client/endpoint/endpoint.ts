import { FleetError, quote, SET_UP_ADVICE } from "../../core/errors.ts";
import { DEFAULT_CONTEXT, requireContext, selectedContext, urlVariable } from "./contexts.ts";
import { hasConnection, homeFolder, readHome } from "./home.ts";
import type { ConnectOptions, TransportName } from "../options.ts";
import type { Trust } from "../../core/trust.ts";
import { trustFor, trustReader } from "./tls.ts";
import { readTransport } from "./transport-name.ts";
import { partsOf } from "../../core/access/secrets.ts";
import { foundOnLan, searchLan } from "./lan.ts";

/** Where to connect, and as whom. */
export interface Endpoint {
  /** At least one, each without a final slash. */
  urls: string[];
  token: string;
  tls?: Trust;
  /** Left out, `auto`. */
  transport?: TransportName;
  /** It was found on the local network, so no forward proxy applies. */
  direct?: boolean;
}

export interface EndpointResolver {
  (): Endpoint;
  /** Wait for this first, if it gives a promise: the control plane is being looked for on the network. */
  search?(): Promise<void> | undefined;
}

type EndpointOptions = Pick<ConnectOptions, "url" | "token" | "tls" | "transport">;

const EXAMPLE = "such as http://127.0.0.1:7470";

export function readUrl(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && (url.username || url.password || url.search || url.hash)) {
    // Not quoted, since it may hold a secret.
    const message = `The URL cannot have a user, a password, a query or a fragment. Give the address alone, ${EXAMPLE}.`;
    throw new FleetError("invalid_argument", message);
  }
  if (url?.protocol !== "http:" && url?.protocol !== "https:") {
    throw new FleetError("invalid_argument", `${quote(text)} is not an http or https URL. Give one ${EXAMPLE}.`);
  }
  return url.origin + url.pathname.replace(/\/$/, "");
}

function readUrls(given: string | readonly string[]): string[] {
  const texts = [given].flat().flatMap((list) => list.split(",").map((text) => text.trim()));
  const urls = new Set(texts.filter((text) => text !== "").map(readUrl));
  if (urls.size === 0) throw new FleetError("invalid_argument", `The URL is empty. Give one ${EXAMPLE}.`);
  return [...urls];
}

function readToken(text: string): string {
  const token = text.trim();
  if (/^[!-~]+$/.test(token)) return token;
  const message =
    'The token is empty or has characters that no token has. Give it as "fleetcall token create" printed it.';
  throw new FleetError("invalid_argument", message);
}

function announcedAt(fingerprint: string): string[] {
  const urls = foundOnLan(fingerprint);
  if (urls.length > 0) return urls;
  const advice = 'See "fleetcall scan", or set FLEETCALL_URL.';
  throw new FleetError(
    "connection_error",
    `No control plane on this network announces the token's certificate. ${advice}`,
    { sent: false },
  );
}

const tokenIn = (options: EndpointOptions): string | undefined =>
  options.token ?? (process.env.FLEETCALL_TOKEN?.trim() || undefined);

/** A URL and a token that are both given need no context, and count as `default`. */
export function contextInUse(options: EndpointOptions): string {
  const isComplete = (options.url ?? urlVariable()) !== undefined && tokenIn(options) !== undefined;
  return isComplete ? DEFAULT_CONTEXT : selectedContext();
}

/** Reads the options, the environment and the choice of context now, and the home and the certificates each time that the returned function is called. */
export function endpointResolver(options: EndpointOptions): EndpointResolver {
  const givenUrl = options.url ?? urlVariable();
  const givenToken = tokenIn(options);
  const urls = givenUrl === undefined ? undefined : readUrls(givenUrl);
  const token = givenToken === undefined ? undefined : readToken(givenToken);
  const root = homeFolder();
  const folder = requireContext(contextInUse(options));
  const givenTransport = options.transport ?? (process.env.FLEETCALL_TRANSPORT?.trim() || undefined);
  const transport = givenTransport === undefined ? undefined : readTransport(givenTransport);
  const readTrust = trustReader(options.tls);
  const { fingerprint } = readTrust();
  const sought = urls || !token ? undefined : (fingerprint ?? partsOf(token).fingerprint);
  const find = (): Endpoint => {
    if (urls && token) return { urls, token };
    const home = readHome(folder);
    if (folder !== root && !home.url) {
      throw new FleetError("connection_error", `The context in ${folder} has been removed.`, { sent: false });
    }
    if (sought && !home.url) return { urls: announcedAt(sought), token: token!, direct: true };
    const homeUrls = home.url ? readUrls(home.url) : undefined;
    const stranger = urls?.find((url) => !homeUrls?.includes(url));
    if (stranger) {
      const why = homeUrls ? ` The token in ${folder} is only for ${homeUrls.join(", ")}.` : "";
      const message = `There is no token for ${stranger}.${why} Set FLEETCALL_TOKEN, or pass one with the URL.`;
      throw new FleetError("unauthenticated", message);
    }
    if (!homeUrls) {
      throw new FleetError("connection_error", `No control plane is running in ${folder}. ${SET_UP_ADVICE}`, {
        sent: false,
      });
    }
    return { urls: urls ?? homeUrls, token: token ?? readToken(home.token ?? "") };
  };
  const resolve = (): Endpoint => {
    const found = find();
    const trust = sought ? { ...readTrust(), fingerprint: sought } : readTrust();
    return { ...found, transport, tls: trustFor(found.urls, found.token, trust) };
  };
  return sought
    ? Object.assign(resolve, { search: () => (hasConnection(folder) ? undefined : searchLan(sought)) })
    : resolve;
}

/** The options, then `FLEETCALL_URL` and `FLEETCALL_TOKEN`, then the selected context, whose token goes to no URL but its own. */
export function resolveEndpoint(options: EndpointOptions = {}): Endpoint {
  return endpointResolver(options)();
}

/** Like `resolveEndpoint`, after looking on the network if that is how the control plane is found. */
export async function findEndpoint(options: EndpointOptions): Promise<Endpoint> {
  const resolve = endpointResolver(options);
  await resolve.search?.();
  return resolve();
}
