import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import type { IncomingMessage, ServerResponse } from "node:http";
import { extname } from "node:path";
import { gzipSync } from "node:zlib";
import { HttpRefusal, type Site } from "../http.ts";

const ASSETS = new URL(
  `../../${import.meta.url.endsWith(".ts") ? "dist/" : ""}gateway/console/assets/`,
  import.meta.url,
);
const PAGES: Partial<Record<string, string>> = { "index.html": "/", "join.html": "/join" };
const TYPES: Partial<Record<string, string>> = {
  ".html": "text/html; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".svg": "image/svg+xml",
};

/** Nothing inline and nothing from elsewhere. With trusted types, no script can turn text into markup. */
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self' data:",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join("; ");

const HEADERS = {
  "content-security-policy": POLICY,
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "cache-control": "no-cache",
  vary: "accept-encoding",
};

interface Asset {
  type: string;
  etag: string;
  bytes: Buffer;
  gzipped?: Buffer;
}

function readAsset(name: string): [string, Asset] {
  const bytes = readFileSync(new URL(name, ASSETS));
  const etag = `W/"${createHash("sha256").update(bytes).digest("hex").slice(0, 16)}"`;
  return [PAGES[name] ?? `/assets/${name}`, { type: TYPES[extname(name)]!, etag, bytes }];
}

/** The console and the phone's page. They hold no data, so they need no token. */
export class ConsolePages implements Site {
  private readonly assets = new Map(readdirSync(ASSETS).map(readAsset));

  serves(path: string): boolean {
    return this.assets.has(path);
  }

  handle({ method, url = "", headers }: IncomingMessage, response: ServerResponse): Promise<void> {
    if (method !== "GET" && method !== "HEAD")
      throw new HttpRefusal(405, "This is a page. MCP is at /mcp.", { allow: "GET, HEAD" });
    const asset = this.assets.get(url.split("?")[0]!)!;
    const isFresh = headers["if-none-match"] === asset.etag;
    const gzip = /\bgzip\b/.test(String(headers["accept-encoding"]));
    const head = {
      ...HEADERS,
      "content-type": asset.type,
      etag: asset.etag,
      ...(gzip && { "content-encoding": "gzip" }),
    };
    response
      .writeHead(isFresh ? 304 : 200, head)
      .end(isFresh ? undefined : gzip ? (asset.gzipped ??= gzipSync(asset.bytes)) : asset.bytes);
    return Promise.resolve();
  }

  drain(): void {}

  close(): Promise<void> {
    return Promise.resolve();
  }
}
