// An MCP server as one device, whose functions are its tools.
import { isSpecType, type Progress, type Tool } from "@modelcontextprotocol/client";
import { Changes } from "../../../core/changes.ts";
import { FleetError } from "../../../core/errors.ts";
import { checkNesting, type JsonObject, type JsonValue, stringifyJson } from "../../../core/json.ts";
import { DEFAULT_LIMITS } from "../../../core/limits.ts";
import { timeLeftMs } from "../../../edge-agent/calls/relayed.ts";
import type { CallContext, RpcDefinition } from "../../../edge-agent/definition.ts";
import type { Bridge } from "../kit/bridge.ts";
import type { BridgedDevice } from "../kit/bridged-device.ts";
import { cleanText, cleanTexts, safeName } from "../kit/names.ts";
import { keepConnected } from "../kit/reconnect.ts";
import { reasonOf, type ServerAddress, Session, type SessionHost } from "./session.ts";
import { declarationOf, resultOf } from "./tools.ts";

/** An answer that comes this long after the deadline still corrects a stored outcome. Then the tool is cancelled. */
const OVERTIME_MS = 600_000;
const MOST_WAITING_PROGRESS = 100;
/** The rest is for the device's labels and the encoding. */
const ROOM_BYTES = DEFAULT_LIMITS.declarationBytes * 0.9;

class McpDevice implements SessionHost {
  private session: Session | undefined;
  private functions: Record<string, RpcDefinition> = {};
  private toolsJson = "";
  private starting: Promise<unknown> | undefined;

  constructor(
    private readonly bridge: Bridge,
    private readonly device: BridgedDevice,
    private readonly address: ServerAddress,
  ) {
    // A bridge without its one device has nothing to do.
    device.onRefused = (error) => bridge.fail(error);
  }

  async open(): Promise<void> {
    const first = await this.connect().catch((cause: unknown) => {
      if (cause instanceof FleetError) throw cause;
      const where = "url" in this.address ? ` at ${this.address.url.host}` : "";
      throw new FleetError("connection_error", `Cannot use the MCP server${where}: ${reasonOf(cause)}.`, {
        sent: false,
      });
    });
    const again = (): Promise<Session> =>
      (this.starting = this.connect().catch((error: unknown) => Promise.reject(new Error(reasonOf(error)))));
    void keepConnected(first, again, (text) => this.note(text), this.bridge.ending);
  }

  async close(): Promise<void> {
    await this.starting?.catch(() => {});
    await this.session?.close();
  }

  note(text: string): void {
    this.bridge.note("MCP server", text);
  }

  onTools(tools: unknown[]): void {
    const toolsJson = stringifyJson(tools);
    if (toolsJson === this.toolsJson) return;
    this.toolsJson = toolsJson;
    const functions = new Map<string, RpcDefinition>();
    let room = ROOM_BYTES;
    for (const tool of tools as Tool[]) {
      try {
        if (!isSpecType.Tool(tool))
          throw new Error('It is malformed. A tool needs a name, and an inputSchema of type "object".');
        const [name, declared, schemaJson] = [
          safeName(tool.name),
          declarationOf(tool),
          stringifyJson(tool.inputSchema),
        ];
        checkNesting(schemaJson, DEFAULT_LIMITS);
        const bytes = Buffer.byteLength(name + schemaJson + (declared.description ?? "")) + 40;
        if (functions.has(name)) throw new Error("The server lists it twice.");
        if (bytes > room)
          throw new Error(`All that one device declares must fit in ${DEFAULT_LIMITS.declarationBytes} bytes.`);
        room -= bytes;
        functions.set(name, {
          ...declared,
          handler: (params, context) => this.call(tool, params as JsonObject, context),
        });
      } catch (error) {
        this.bridge.skip(`the tool ${cleanText(tool?.name) ?? "with no name"}`, error);
      }
    }
    this.functions = Object.fromEntries(functions);
    if (this.device.online) this.describe();
  }

  private describe(): void {
    const { name, title, version } = this.session!.server;
    this.device.describe({
      identity: cleanTexts({ server: name, version }),
      labels: { name: cleanText(title) ?? cleanText(name), category: "mcp-server" },
      functions: this.functions,
    });
  }

  private async connect(): Promise<Session> {
    await this.session?.close();
    const session = (this.session = await Session.open(this.address, this, this.bridge.ending));
    this.describe();
    this.device.setOnline(true);
    void session.closed.then(() => this.device.setOnline(false));
    return session;
  }

  private async *call(tool: Tool, params: JsonObject, context: CallContext): AsyncGenerator<Progress, JsonValue> {
    const [waiting, changes] = [[] as Progress[], new Changes()];
    const onprogress = ({ progress, total, message }: Progress): void => {
      if (waiting.push({ progress, total, message }) > MOST_WAITING_PROGRESS) waiting.shift();
      changes.notify();
    };
    const ended = new AbortController();
    const timeout = Math.min(timeLeftMs(context) + OVERTIME_MS, 2 ** 31 - 1);
    const answer = this.session!.call(tool, params, { signal: context.signal, timeout, onprogress });
    answer.finally(() => ended.abort()).catch(() => {});
    while (waiting.length > 0 || !ended.signal.aborted) {
      if (waiting.length > 0) yield waiting.shift()!;
      else await changes.until(() => waiting.length > 0, ended.signal);
    }
    return resultOf(
      await answer.catch((error: unknown) => {
        throw context.signal.aborted
          ? this.device.interruption(context, "The server was told so, but the tool may still finish.")
          : error;
      }),
    );
  }
}

export async function openMcpServer(
  bridge: Bridge,
  id: string,
  address: ServerAddress,
): Promise<{ close(): Promise<void> }> {
  const opened = new McpDevice(bridge, bridge.add(id), address);
  await opened.open();
  return opened;
}
