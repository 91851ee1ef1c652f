// One connection to an MCP server, from its start to its end.
import {
  type CallToolResult,
  Client,
  type Progress,
  ProtocolError,
  SdkError,
  SdkErrorCode,
  SdkHttpError,
  StreamableHTTPClientTransport,
  type Tool,
} from "@modelcontextprotocol/client";
import { pause, systemClock } from "../../../core/clock.ts";
import { messageOf } from "../../../core/errors.ts";
import type { JsonObject } from "../../../core/json.ts";
import { headOf } from "../../../core/text.ts";
import { NoAnswer, NotRun } from "../../../edge-agent/calls/relayed.ts";
import { VERSION } from "../../mcp/version.ts";
import { type Channel, startChild } from "./child.ts";
import { listTools } from "./tool-list.ts";
import { ToolError } from "./tools.ts";

/** A command such as `npx` may first download the server. */
const START_MS = 120_000;
const CHECK_MS = 10_000;
const GOODBYE_MS = 1000;
/** The server, or a proxy before it, has refused the request itself. */
const REFUSED_STATUS = [400, 401, 403, 404, 405, 413];
const NEVER_CONNECTED = ["ECONNREFUSED", "ENOTFOUND", "EAI_AGAIN", "UND_ERR_CONNECT_TIMEOUT"];

export type ServerAddress = { command: readonly string[] } | { url: URL; token: string | undefined };

export interface SessionHost {
  note(text: string): void;
  onTools(tools: unknown[]): void;
}

function httpChannel(url: URL, token: string | undefined): Channel {
  const headers: Record<string, string> = token ? { authorization: `Bearer ${token}` } : {};
  const transport = new StreamableHTTPClientTransport(url, { requestInit: { headers } });
  const close = async (): Promise<void> =>
    void (await Promise.race([transport.terminateSession().catch(() => {}), pause(systemClock, GOODBYE_MS)]));
  return { transport, close };
}

const causeOf = (error: unknown): NodeJS.ErrnoException | undefined =>
  error instanceof Error ? (error.cause as Error | undefined) : undefined;
const isTimeout = (error: unknown): boolean => error instanceof SdkError && error.code === SdkErrorCode.RequestTimeout;

/** Node's `fetch` keeps the reason in its cause, and a server's error page can be long. */
export function reasonOf(error: unknown): string {
  if (error instanceof SdkHttpError)
    return `It answered with HTTP ${error.status}${error.status === 401 ? ". Put its token in MCP_SERVER_TOKEN" : ""}`;
  return headOf(messageOf(error instanceof TypeError ? (causeOf(error) ?? error) : error), 500).replace(/\.$/, "");
}

export class Session {
  readonly closed: Promise<Error>;
  private readonly client: Client;
  private end!: (reason: Error) => void;
  private readonly ending = new AbortController();
  private callCount = 0;
  private isChecking = false;

  private constructor(
    private readonly channel: Channel,
    private readonly host: SessionHost,
    mode: "legacy" | "auto",
  ) {
    const listChanged = { tools: { autoRefresh: false, onChanged: () => void this.check() } };
    this.client = new Client({ name: "fleetcall", version: VERSION }, { versionNegotiation: { mode }, listChanged });
    this.closed = new Promise((resolve) => (this.end = resolve));
    void channel.ended?.then(this.end);
  }

  /** The older revision comes first, since some servers end at a request that they do not know. */
  static async open(address: ServerAddress, host: SessionHost, signal: AbortSignal): Promise<Session> {
    const attempt = async (mode: "legacy" | "auto"): Promise<Session> => {
      const channel =
        "url" in address
          ? httpChannel(address.url, address.token)
          : await startChild(address.command, (text) => host.note(text));
      const session = new Session(channel, host, mode);
      try {
        const failure = await Promise.race([session.start(signal), session.closed]);
        if (failure) throw failure;
        return session;
      } catch (error) {
        await session.close();
        throw error;
      }
    };
    return attempt("legacy").catch((error: unknown) => {
      if (error instanceof ProtocolError || (error instanceof SdkHttpError && error.status === 400))
        return attempt("auto");
      throw error;
    });
  }

  get server(): { name?: string; title?: string | undefined; version?: string } {
    return this.client.getServerVersion() ?? {};
  }

  /** Sends the call once. */
  async call(
    tool: Tool,
    params: JsonObject,
    options: { signal: AbortSignal; timeout: number; onprogress(progress: Progress): void },
  ): Promise<CallToolResult> {
    if (this.ending.signal.aborted)
      throw new NotRun("device_offline", "The MCP server is not running. The call was not sent.");
    this.callCount++;
    try {
      // A tool that has run has its result passed on, even if that does not fit the tool's own schema.
      return await this.client.callTool(
        { name: tool.name, arguments: params },
        { ...options, toolDefinition: { ...tool, outputSchema: undefined } },
      );
    } catch (error) {
      if (!this.channel.ended && !options.signal.aborted) void this.check();
      throw this.outcomeOf(error);
    } finally {
      this.callCount--;
    }
  }

  async close(): Promise<void> {
    this.ending.abort();
    this.end(new Error("The bridge is ending"));
    await this.channel.close();
    await this.client.close().catch(() => {});
  }

  private async start(signal: AbortSignal): Promise<undefined> {
    const waiting = `It has not answered yet. Check that it is an MCP server. Waiting up to ${START_MS / 1000} s.`;
    const cancelNote = systemClock.after(CHECK_MS, () => this.host.note(waiting));
    await this.client.connect(this.channel.transport, { signal, timeout: START_MS }).finally(cancelNote);
    this.host.onTools(await listTools(this.client, { signal }));
    if (!this.channel.ended) void this.watch();
  }

  private outcomeOf(error: unknown): Error {
    if (error instanceof ProtocolError) return new ToolError(error.message);
    if (
      error instanceof SdkError &&
      [SdkErrorCode.InvalidResult, SdkErrorCode.UnsupportedResultType].includes(error.code)
    )
      return new ToolError(`The server's answer cannot be used: ${reasonOf(error)}.`);
    if (error instanceof TypeError && /BigInt/.test(error.message))
      return new NotRun("invalid_params", "An integer above 2^53 cannot be sent to an MCP server over HTTP.");
    const isRefused =
      error instanceof SdkHttpError
        ? REFUSED_STATUS.includes(error.status)
        : NEVER_CONNECTED.includes(causeOf(error)?.code ?? "");
    return isRefused
      ? new NotRun("device_offline", `The MCP server did not take the call. ${reasonOf(error)}.`)
      : new NoAnswer();
  }

  /** HTTP has no connection whose end would show that the server is gone. */
  private async watch(): Promise<void> {
    const { signal } = this.ending;
    this.client.onerror = () => void this.check();
    while ((await pause(systemClock, CHECK_MS, signal), !signal.aborted)) await this.check();
  }

  private async check(): Promise<void> {
    if (this.isChecking || this.ending.signal.aborted) return;
    this.isChecking = true;
    try {
      this.host.onTools(await listTools(this.client, { timeout: CHECK_MS }));
    } catch (error) {
      // A server may answer nothing else while a tool runs.
      if (!isTimeout(error) || this.callCount === 0) this.end(new Error(reasonOf(error)));
    } finally {
      this.isChecking = false;
    }
  }
}
