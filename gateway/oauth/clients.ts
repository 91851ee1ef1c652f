// OAuth clients. Nothing is stored of them: an id either holds its client's description, or is the URL of one.
import { LRUCache } from "lru-cache";
import { z } from "zod";
import { isLoopback } from "../../core/addresses.ts";
import { messageOf, quote } from "../../core/errors.ts";
import { OAuthRefusal } from "./requests.ts";
import { fetchPublic, type Internet } from "./public-fetch.ts";

export interface OAuthClient {
  readonly id: string;
  /** Its own word. */
  readonly name: string;
  readonly redirectUris: string[];
  /** The host that publishes its description, which is all that is known for sure. */
  readonly publisher?: string;
}

export const GRANT_TYPES = ["authorization_code", "refresh_token"];

const REGISTERED_PREFIX = "fleetcall-client.";
const LONGEST_ID = 2048;
const LONGEST_NAME = 80;
const DOCUMENT_MS = 300_000;
/** A browser runs these, or opens them itself, where an app's own scheme starts that app. */
const BROWSER_SCHEMES = /^(javascript|vbscript|data|blob|file|filesystem|about|view-source|ftp|wss?):$/;

const DESCRIPTION = z.object({
  client_id: z.string().nullish(),
  client_name: z.string().nullish(),
  redirect_uris: z.array(z.string()).min(1).max(20),
});

function checkRedirectUri(text: string): void {
  const url = /^[!-~]+$/.test(text) && !text.includes("#") && URL.canParse(text) ? new URL(text) : undefined;
  const isCleartext = url?.protocol === "http:" && !isLoopback(url.hostname);
  if (url && !isCleartext && !url.username && !url.password && !BROWSER_SCHEMES.test(url.protocol)) return;
  const rule = "Use https, http on a loopback address, or an app's own scheme, with no user or fragment.";
  throw new OAuthRefusal("invalid_redirect_uri", `${quote(text)} cannot be a redirect URI. ${rule}`);
}

function readDescription(text: string): { id?: string | null; name: string; redirectUris: string[] } {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    throw new OAuthRefusal("invalid_client_metadata", "The client's description is not JSON.");
  }
  const { data, error } = DESCRIPTION.safeParse(json);
  if (!data) {
    const { path, message } = error.issues[0]!;
    throw new OAuthRefusal(
      "invalid_client_metadata",
      `The client's ${path.join(".") || "description"} is not valid. ${message}.`,
    );
  }
  data.redirect_uris.forEach(checkRedirectUri);
  const name = [...(data.client_name ?? "").replace(/[\p{C}\s]+/gu, " ").trim()].slice(0, LONGEST_NAME).join("");
  return { id: data.client_id, name: name || "An unnamed client", redirectUris: data.redirect_uris };
}

/** RFC 7591. Anyone may register anything, so the id needs no signature. No client gets a secret. */
export function registerClient(body: string): object {
  const { name, redirectUris } = readDescription(body);
  const description = { client_name: name, redirect_uris: redirectUris };
  const id = REGISTERED_PREFIX + Buffer.from(JSON.stringify(description)).toString("base64url");
  if (id.length > LONGEST_ID)
    throw new OAuthRefusal(
      "invalid_client_metadata",
      "The redirect URIs are too long. Keep them under 1,200 characters in all.",
    );
  return {
    client_id: id,
    ...description,
    token_endpoint_auth_method: "none",
    grant_types: GRANT_TYPES,
    response_types: ["code"],
  };
}

/** An app on the person's own machine picks its port when it starts (RFC 8252). */
export function hasRedirectUri({ redirectUris }: OAuthClient, asked: string): boolean {
  const withoutPort = (text: string): string =>
    text.replace(/^(http:\/\/(localhost|127\.0\.0\.1|\[::1\])):\d{1,5}(?=[/?]|$)/, "$1");
  return URL.canParse(asked) && redirectUris.some((known) => withoutPort(known) === withoutPort(asked));
}

/** Finds the client that an id stands for. */
export class Clients {
  private readonly documents = new LRUCache<string, Promise<OAuthClient>>({ max: 256, ttl: DOCUMENT_MS });

  /** With no `internet`, an id may not be a URL. */
  constructor(private readonly internet: Internet | undefined) {}

  async find(id: string): Promise<OAuthClient> {
    if (id.length > LONGEST_ID)
      throw new OAuthRefusal("invalid_client", `The limit for a client id is ${LONGEST_ID} characters.`);
    if (id.startsWith(REGISTERED_PREFIX))
      return { ...readDescription(Buffer.from(id.slice(REGISTERED_PREFIX.length), "base64url").toString()), id };
    if (!this.internet || !id.startsWith("https://"))
      throw new OAuthRefusal("invalid_client", `The client ${quote(id)} is not known. It must register first.`);
    const found = this.documents.get(id) ?? this.fetch(id, this.internet);
    if (!this.documents.has(id)) this.documents.set(id, found);
    found.catch(() => this.documents.delete(id));
    return found;
  }

  private async fetch(id: string, internet: Internet): Promise<OAuthClient> {
    const url = URL.canParse(id) ? new URL(id) : undefined;
    if (url?.href !== id || url.pathname === "/" || url.username || url.password || id.includes("#"))
      throw new OAuthRefusal(
        "invalid_client",
        "A client id that is a URL needs a path, and no user, fragment or dot segment.",
      );
    const text = await fetchPublic(url, internet).catch((error: unknown) => {
      throw new OAuthRefusal(
        "invalid_client",
        `The client's description at ${quote(id)} could not be read: ${messageOf(error)}.`,
      );
    });
    const described = readDescription(text);
    if (described.id !== id)
      throw new OAuthRefusal("invalid_client", `The description at ${quote(id)} has another client_id.`);
    return { ...described, id, publisher: url.host };
  }
}
