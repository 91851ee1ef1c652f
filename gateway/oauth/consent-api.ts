// What the consent page and the gateway say to each other, at POST /oauth/consent.

export interface ConsentRequest {
  /** The query of the client's authorization request. */
  query: string;
  /** Left out, the request is only checked and described. */
  token?: { name: string; role: string; allow: string[]; expires_in_ms?: number; replace?: boolean };
}

export interface ConsentAnswer {
  client_name: string;
  /** The host that publishes the client's description, if one does. */
  publisher?: string;
  redirect_uri: string;
  /** Where to send the browser if the person refuses. */
  refuse_url: string;
  /** Where to send the browser with the code, once the token has been made. */
  allow_url?: string;
}

export interface ConsentError {
  error: string;
  error_description: string;
  /** Where to send the browser to tell the client, if its redirect URI is sound. */
  return_url?: string;
}
