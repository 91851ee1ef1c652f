// An OAuth client's steps, and the consent page's, as plain requests.
import { createHash, randomBytes } from "node:crypto";

export const REDIRECT_URI = "http://127.0.0.1:9/callback";

export async function post(url: string, body: object | URLSearchParams, token?: string) {
  const isForm = body instanceof URLSearchParams;
  const headers = {
    ...(token && { authorization: `Bearer ${token}` }),
    ...(!isForm && { "content-type": "application/json" }),
  };
  const response = await fetch(url, { method: "POST", headers, body: isForm ? body : JSON.stringify(body) });
  return { status: response.status, ...(await response.json()) };
}

const given = (fields: object) =>
  new URLSearchParams(Object.entries(fields).filter(([, value]) => value !== undefined));

export const register = (gateway: string, description = {}) =>
  post(`${gateway}/oauth/register`, { client_name: "Test host", redirect_uris: [REDIRECT_URI], ...description });

/** One sign-in of a client. Each step may be given other fields, and another gateway. */
export async function startSignIn(gateway: string, clientId?: string) {
  const client_id = clientId ?? (await register(gateway)).client_id;
  const verifier = randomBytes(32).toString("base64url");
  const code_challenge = createHash("sha256").update(verifier).digest("base64url");
  const asked = {
    client_id,
    redirect_uri: REDIRECT_URI,
    response_type: "code",
    code_challenge,
    code_challenge_method: "S256",
  };
  const consent = (person: string, token?: object, fields = {}, at = gateway) =>
    post(
      `${at}/oauth/consent`,
      {
        query: String(given({ ...asked, state: "s 1", ...fields })),
        token: token && { role: "agent", allow: [], ...token },
      },
      person,
    );
  const codeOf = (answer) => new URL(answer.allow_url).searchParams.get("code");
  const exchange = (code: string, fields = {}, at = gateway) => {
    const form = {
      grant_type: "authorization_code",
      client_id,
      code,
      code_verifier: verifier,
      redirect_uri: REDIRECT_URI,
    };
    return post(`${at}/oauth/token`, given({ ...form, ...fields }));
  };
  return {
    consent,
    codeOf,
    exchange,
    refresh: (refresh_token: string, at = gateway) =>
      post(`${at}/oauth/token`, given({ grant_type: "refresh_token", client_id, refresh_token })),
    finish: async (person: string, token: object) => exchange(codeOf(await consent(person, token))),
  };
}
