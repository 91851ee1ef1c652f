import type { IncomingMessage, ServerResponse } from "node:http";

/** One thing that the gateway serves. It gets only requests whose Host and Origin are allowed. */
export interface Site {
  serves(path: string): boolean;
  /** May throw an `HttpRefusal`. It calls `keep` once the connection has shown a valid token. */
  handle(request: IncomingMessage, response: ServerResponse, keep: () => void): Promise<void>;
  /** Ends the responses that would never end by themselves. The others may finish. */
  drain(): void;
  /** Ends what is left. */
  close(): Promise<void>;
}

/** JSON-RPC leaves this code to servers. */
const SERVER_ERROR = -32_000;

export class HttpRefusal extends Error {
  constructor(
    readonly status: number,
    message: string,
    readonly headers: Record<string, string> = {},
    readonly code = SERVER_ERROR,
  ) {
    super(message);
  }
}

export function sendJson(response: ServerResponse, status: number, body: object, headers = {}): void {
  response.writeHead(status, { "content-type": "application/json", "cache-control": "no-store", ...headers });
  response.end(JSON.stringify(body));
}

/** In the shape of a JSON-RPC error, which MCP hosts show to their users. */
export function sendRefusal(response: ServerResponse, { status, message, headers, code }: HttpRefusal): void {
  sendJson(response, status, { jsonrpc: "2.0", id: null, error: { code, message } }, headers);
}

/** Reads a body as text, and stops keeping it as soon as it is known to be too long. */
export function readBody(request: IncomingMessage, response: ServerResponse, maxBytes: number): Promise<string> {
  return new Promise((resolve, reject) => {
    const tooLong = (): void => reject(new HttpRefusal(413, `The limit for one request is ${maxBytes} bytes.`));
    const brokeOff = (): void => reject(new HttpRefusal(400, "The request broke off."));
    if (request.destroyed) return brokeOff();
    if (Number(request.headers["content-length"]) > maxBytes) return tooLong();
    if (request.headers.expect) response.writeContinue();
    const chunks: Buffer[] = [];
    let bytes = 0;
    request.on("data", (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes <= maxBytes) chunks.push(chunk);
      else if (chunks.splice(0).length > 0 || bytes === chunk.length) tooLong();
    });
    request.on("end", () => resolve(Buffer.concat(chunks).toString())).on("error", brokeOff);
  });
}
