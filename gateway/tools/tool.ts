import type { z } from "zod";
import type { Fleet } from "../../client/index.ts";
import { type CallName, refusedResult } from "../../client/calls/refusals.ts";
import { onAbort } from "../../client/connection/signals.ts";
import { systemClock } from "../../core/clock.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import type { Embedder } from "../meaning/nearness.ts";
import { type InputSchema, portableSchema, readArguments } from "./arguments.ts";
import { fit } from "./size.ts";
import type { Images } from "./images.ts";
import { mailNotice } from "./mail-notice.ts";

export interface Presence {
  state: "idle" | "working" | "dnd";
  summary: string;
}

/** A host that is itself on the fleet. */
export interface ToolHost {
  setPresence(changes: Partial<Presence>): Promise<Presence & { name: string }>;
  /** The messages whose replies a tool is waiting for. Those need no push. */
  readonly awaited: Set<string>;
}

export interface ToolContext {
  /** With `exactIntegers`, answers keep large integers digit for digit. */
  fleet: Fleet;
  /** Stops the waiting. What was sent goes on. */
  signal?: AbortSignal;
  /** `done` grows from each call to the next. */
  onProgress?: (done: number, total: number | undefined, message?: string) => void;
  /** Given by a host that can show images. They are then taken out of the answer's text. */
  images?: Images;
  /** Given for a host with an inbox. It puts the host on the fleet if need be. */
  host?: () => Promise<ToolHost>;
  /** Given by a server that runs for one host, on that host's machine. */
  model?: () => Promise<Embedder>;
  /** Aborts when the host may have gone, although the answer is still sent. */
  hostGone?: AbortSignal;
  /** The idempotency key for a call that has none of its own. */
  heldKey?: string;
  /** Shortens the wait for devices. */
  longestWaitMs?: number;
}

export interface ToolResult {
  /** It may hold bigints: print it with `stringifyJson`. */
  answer: object;
  isError: boolean;
  /** The correlation id of its operation, if that outlasted the wait. */
  unfinished?: string;
}

/** What a call would do again if it were sent twice. */
interface Repeat {
  /** What it calls, if it calls devices now. */
  selector?: string;
}

export interface ToolDeclaration {
  name: string;
  description: string;
  inputSchema: InputSchema;
  annotations: { readOnlyHint: boolean; destructiveHint: boolean; idempotentHint?: boolean; openWorldHint: boolean };
  /** Never throws: a refusal is an answer with `error`. */
  run(args: unknown, context: ToolContext): Promise<ToolResult>;
  /** Gives nothing for a call that is safe to send twice, or that will be refused. */
  repeatOf(args: unknown): Repeat | undefined;
  /** For a tool that waits for an operation: what `run` would have answered at its end. It throws if it cannot read that. */
  resume?: (correlationId: string, context: ToolContext) => Promise<ToolResult>;
  /** The answer to a call that was not run. */
  refuse(error: FleetError): ToolResult;
}

export interface ToolSettings {
  /** Offers only what changes nothing: discovery, reading, and calls to `direction:read` functions. */
  readOnly: boolean;
  /** How long a tool waits for devices. It then has `WRAP_UP_MS` to answer. */
  longestWaitMs: number;
}

/** One run of a tool, as its handler sees it. */
export interface Run {
  fleet: Fleet;
  host: ToolContext["host"];
  model: ToolContext["model"];
  hostGone: ToolContext["hostGone"];
  heldKey: ToolContext["heldKey"];
  readOnly: boolean;
  /** Aborts when the host gives up or the answer is due. */
  signal: AbortSignal;
  /** How much longer it may wait for devices. */
  leftMs(): number;
  /** Whether anyone hears `progress`. */
  watched: boolean;
  progress(done: number, total: number | undefined, message?: string): void;
  /** Rows of outcomes, as the answer should have them. */
  shown<Row extends object>(rows: Row[]): Row[];
  /** Whatever was thrown, as the error to show. */
  errorOf(thrown: unknown): FleetError;
}

interface ToolDefinition<Shape extends z.ZodRawShape> {
  name: string;
  description: string;
  /** `calls` runs functions on devices, `stops` ends them, `writes` changes what is shared, and `own` only the host's. */
  effect: "reads" | "calls" | "stops" | "writes" | "own";
  destructive?: false;
  input: z.ZodObject<Shape, z.core.$strict>;
  /** The call whose empty result a refusal has. */
  refusal: CallName;
  /** How to get what was cut from an answer that does not say so itself. */
  rest?: string;
  handle(args: z.output<z.ZodObject<Shape, z.core.$strict>>, run: Run): Promise<ToolResult>;
  /** For a tool with an `idempotency_key`. Its handler must use the run's `heldKey` where none is given. */
  repeat?(args: z.output<z.ZodObject<Shape, z.core.$strict>>): Repeat | undefined;
  resume?: (correlationId: string, run: Run) => Promise<ToolResult>;
}

/** Gives nothing if the settings do not offer it. */
export type Tool = (settings: ToolSettings) => ToolDeclaration | undefined;

const WRAP_UP_MS = 4000;
/** Their errors say what to do themselves. */
const OFF_DEVICES: CallName[] = ["send_message", "read_messages", "other"];

export const answered = (answer: object): ToolResult => ({ answer, isError: false });

function sequel({ sent, correlation_id }: FleetError["details"]): string {
  if (correlation_id) return "The call may have run. Do not repeat it: read its outcomes with await_replies.";
  if (!sent) return "Nothing was sent to a device.";
  return "The call may have run. Check the devices before you repeat it, or repeat it with the same idempotency_key.";
}

/** What an abort means when it was our own time limit that ran out. */
export function stall({ details }: FleetError): FleetError {
  return new FleetError("connection_error", "The control plane did not answer in time.", { sent: false, ...details });
}

/** The answer to a request that was refused, or whose end is not known. */
export function refusal(call: CallName, error: FleetError): ToolResult {
  const next = error.code === "connection_error" && !OFF_DEVICES.includes(call) && { next: sequel(error.details) };
  return { answer: { ...refusedResult(call, error), ...next }, isError: true };
}

function startRun(
  { fleet, host, model, hostGone, heldKey, signal, onProgress, images, longestWaitMs = Infinity }: ToolContext,
  settings: ToolSettings,
): Run & { end(): void } {
  const waitEndsAt = systemClock.monotonic() + Math.min(settings.longestWaitMs, longestWaitMs);
  const due = new AbortController();
  const forgetHost = onAbort(signal, () => due.abort());
  const stopTimer = systemClock.after(settings.longestWaitMs + WRAP_UP_MS, () => due.abort());
  let reported = -1;
  return {
    fleet,
    host,
    model,
    hostGone,
    heldKey,
    readOnly: settings.readOnly,
    signal: due.signal,
    leftMs: () => Math.max(0, waitEndsAt - systemClock.monotonic()),
    watched: onProgress !== undefined,
    progress(done, total, message) {
      if (done > reported) onProgress?.((reported = done), total, message);
    },
    shown: (rows) => images?.takeFrom(rows) ?? rows,
    errorOf(thrown) {
      if (!(thrown instanceof FleetError)) return new FleetError("internal", messageOf(thrown));
      return thrown.code === "cancelled" && due.signal.aborted && !signal?.aborted ? stall(thrown) : thrown;
    },
    end() {
      forgetHost();
      stopTimer();
    },
  };
}

/** Makes a tool whose types, validation and JSON Schema all come from `input`. */
export function defineTool<Shape extends z.ZodRawShape>(tool: ToolDefinition<Shape>): Tool {
  return (settings) => {
    if (settings.readOnly && (tool.effect === "stops" || tool.effect === "writes")) return undefined;
    const inputSchema = portableSchema(tool.input);
    const calls = tool.effect === "calls";
    const readOnlyHint = tool.effect === "reads" || (calls && settings.readOnly);
    const { resume } = tool;
    const refuse = (error: FleetError): ToolResult => ({
      answer: fit(refusal(tool.refusal, error).answer),
      isError: true,
    });
    return {
      name: tool.name,
      description: calls && readOnlyHint ? `${tool.description} Only direction:read functions.` : tool.description,
      inputSchema,
      annotations: {
        readOnlyHint,
        destructiveHint: tool.destructive ?? !readOnlyHint,
        ...(tool.effect === "stops" && { idempotentHint: true }),
        openWorldHint: calls,
      },
      async run(args, context) {
        const run = startRun(context, settings);
        let result: ToolResult;
        try {
          result = await tool.handle(readArguments(args, tool.input, inputSchema), run);
          result = { ...result, answer: fit(result.answer, tool.rest) };
        } catch (thrown) {
          result = refuse(run.errorOf(thrown));
        } finally {
          run.end();
        }
        return context.host
          ? { ...result, answer: { ...result.answer, ...(await mailNotice(context.fleet)) } }
          : result;
      },
      refuse,
      repeatOf(args) {
        if (!tool.repeat || readOnlyHint) return undefined;
        try {
          const read = readArguments(args, tool.input, inputSchema);
          return (read as { idempotency_key?: string }).idempotency_key === undefined ? tool.repeat(read) : undefined;
        } catch (error) {
          if (error instanceof FleetError) return undefined;
          throw error;
        }
      },
      ...(resume && {
        async resume(correlationId, context) {
          const run = startRun(context, settings);
          const { answer, isError } = await resume(correlationId, run).finally(() => run.end());
          return { answer: fit(answer, tool.rest), isError };
        },
      }),
    };
  };
}
