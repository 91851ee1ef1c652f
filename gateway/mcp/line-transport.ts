import type { Readable, Writable } from "node:stream";
import {
  type JSONRPCMessage,
  parseJSONRPCMessage,
  ProtocolErrorCode,
  type Transport,
} from "@modelcontextprotocol/server";
import { Changes } from "../../core/changes.ts";
import { isJsonObject, type JsonValue, parseExactJson, stringifyJson } from "../../core/json.ts";

const NEWLINE = 0x0a;

/**
 * One JSON-RPC message a line. The SDK's own transport rounds 64-bit integers, answers a bad line with silence and
 * stops at a long one.
 */
export class LineTransport implements Transport {
  onmessage?: (message: JSONRPCMessage) => void;
  onclose?: () => void;
  /** Hears of a bad line, which then gets no answer. A client answers none. */
  onunreadable?: (why: string) => void;
  private parts: Buffer[] = [];
  private bytes = 0;
  private readonly unanswered = new Set<unknown>();
  private readonly answers = new Changes();

  constructor(
    private readonly input: Readable,
    private readonly output: Writable,
    private readonly maxBytes: number,
    /** May hold a message back, by giving a promise of whether to deliver it. */
    private readonly prepare?: (message: JSONRPCMessage) => Promise<boolean> | undefined,
  ) {}

  start(): Promise<void> {
    this.input.on("data", this.take).once("end", () => this.endLine());
    return Promise.resolve();
  }

  send(message: JSONRPCMessage): Promise<void> {
    const written = this.write(message);
    if (!("method" in message) && this.unanswered.delete(message.id)) this.answers.notify();
    return written;
  }

  /** Resolves once every request has been answered or cancelled, or `signal` aborts. */
  answered(signal: AbortSignal): Promise<void> {
    return this.answers.until(() => this.unanswered.size === 0, signal);
  }

  private write(message: object): Promise<void> {
    return new Promise((resolve) => this.output.write(`${stringifyJson(message)}\n`, () => resolve()));
  }

  close(): Promise<void> {
    this.input.off("data", this.take).pause();
    this.onclose?.();
    return Promise.resolve();
  }

  private readonly take = (chunk: Buffer): void => {
    for (let from = 0; from < chunk.length;) {
      const newline = chunk.indexOf(NEWLINE, from);
      const part = chunk.subarray(from, newline === -1 ? undefined : newline);
      this.bytes += part.length;
      if (this.bytes <= this.maxBytes) this.parts.push(part);
      if (newline === -1) return;
      this.endLine();
      from = newline + 1;
    }
  };

  private endLine(): void {
    const { parts, bytes, maxBytes } = this;
    [this.parts, this.bytes] = [[], 0];
    if (bytes > maxBytes)
      return this.refuse(ProtocolErrorCode.InvalidRequest, `The limit for one message is ${maxBytes} bytes.`);
    const line = Buffer.concat(parts).toString().trim();
    if (line === "") return;
    let json: JsonValue;
    try {
      json = parseExactJson(line);
    } catch {
      return this.refuse(ProtocolErrorCode.ParseError, "The line is not valid JSON. Send one message a line.");
    }
    let message: JSONRPCMessage;
    try {
      message = parseJSONRPCMessage(json);
    } catch {
      const id = isJsonObject(json) && json.id;
      return this.refuse(ProtocolErrorCode.InvalidRequest, "The line is not a JSON-RPC 2.0 message.", id);
    }
    this.deliver(message);
  }

  private deliver(message: JSONRPCMessage): void {
    if ("method" in message) {
      if ("id" in message) this.unanswered.add(message.id);
      else if (message.method === "notifications/cancelled") this.unanswered.delete(message.params?.requestId);
    }
    const preparing = this.prepare?.(message);
    if (preparing) void preparing.then((delivers) => delivers && this.onmessage?.(message));
    else this.onmessage?.(message);
  }

  private refuse(code: number, message: string, id?: unknown): void {
    if (this.onunreadable) return this.onunreadable(message);
    const usable = typeof id === "string" || typeof id === "number";
    void this.write({ jsonrpc: "2.0", id: usable ? id : null, error: { code, message } });
  }
}
