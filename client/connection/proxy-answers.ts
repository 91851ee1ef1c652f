// What it means when a reverse proxy answers in place of fleetcall.
import type { ErrorCode } from "../../core/errors.ts";
import { LOST_UPGRADE } from "../../core/rpc.ts";

/** The cause of an error whose answer had an HTTP status and nothing of ours. */
export class ProxyAnswer extends Error {
  constructor(readonly status: number) {
    super(`HTTP ${status}`);
  }

  /** The code for a request that was certainly not passed on. Nothing if it may have been. */
  get refusal(): ErrorCode | undefined {
    const { status } = this;
    return REFUSALS[status] ?? (status >= 300 && status < 500 && status !== 408 ? "connection_error" : undefined);
  }

  /** What to change, as whole sentences. */
  get advice(): string {
    const { status } = this;
    if (status === 401 || status === 403 || status === 407)
      return "That is a proxy's own refusal. Let the path through without its sign-in: fleetcall checks the token itself.";
    if (status === 404) return "Check the URL's path, and that the proxy sends that path to a dispatcher.";
    if (status === 413) return "Raise the proxy's limit for a request body (nginx: client_max_body_size).";
    if (status === 426) return LOST_UPGRADE;
    if (status === 502 || status === 503) return "A proxy could not reach the dispatcher behind it, or lost it.";
    if (status === 504)
      return "A proxy stopped waiting. Raise its time-out (nginx: proxy_read_timeout or grpc_read_timeout; HAProxy: timeout server).";
    if (status >= 300 && status < 400)
      return "A proxy redirects the request. Give the URL that it redirects to, or let the path through without its sign-in.";
    return "A dispatcher does not answer like that. Check the URL, its scheme, and any proxy in between.";
  }
}

const REFUSALS: Partial<Record<number, ErrorCode>> = {
  401: "unauthenticated",
  403: "permission_denied",
  413: "limit_exceeded",
};

export function proxyAnswerIn(error: unknown): ProxyAnswer | undefined {
  if (error instanceof ProxyAnswer) return error;
  return error instanceof Error ? proxyAnswerIn(error.cause) : undefined;
}
