import OAuth2Server from "@node-oauth/oauth2-server";

/** An error with one of OAuth's codes. The library lets it through as it is. */
export class OAuthRefusal extends OAuth2Server.OAuthError {
  constructor(name: string, message: string, status = 400) {
    super(message, { name, code: status });
  }
}

/** RFC 8707. Clients of earlier revisions name no resource. */
export function checkResource(asked: string | undefined, own: string): void {
  if (asked === undefined || (URL.canParse(asked) && new URL(asked).href.replace(/\/$/, "") === own)) return;
  const advice = "If this gateway has another public address, start it with --public-gateway-url.";
  throw new OAuthRefusal("invalid_target", `This gateway gives tokens only for ${own}. ${advice}`);
}

/** The parameters of a query or a form. OAuth allows each once, and takes an empty one as left out. */
export function readParameters(text: string): Partial<Record<string, string>> {
  const given = [...new URLSearchParams(text)].filter(([, value]) => value !== "");
  const parameters = Object.fromEntries(given);
  if (Object.keys(parameters).length === given.length) return parameters;
  throw new OAuthRefusal("invalid_request", "A parameter is given more than once.");
}
