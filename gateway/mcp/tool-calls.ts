import {
  CLIENT_CAPABILITIES_META_KEY,
  inputRequired,
  ProtocolError,
  ProtocolErrorCode,
  type Server,
  type ServerContext,
} from "@modelcontextprotocol/server";
import { declaresTasksExtension, type TasksExtension } from "@modelcontextprotocol/server/ext/tasks";
import { systemClock } from "../../core/clock.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { isJsonObject } from "../../core/json.ts";
import { timeLimit, withTimeLimit } from "../../core/time-limit.ts";
import { inSpan, readTraceparent, tracing } from "../../core/tracing.ts";
import { Images } from "../tools/images.ts";
import type { ToolContext, ToolDeclaration, ToolResult } from "../tools/tool.ts";
import { CallKey, fromRequestState, type HeldKey, toRequestState } from "./held-keys.ts";
import type { Surroundings } from "./surroundings.ts";
import { taskIdOf } from "./tasks.ts";
import { toCallToolResult } from "./tool-results.ts";

/** A client that takes tasks gets one for an operation that outlasts this. */
const WAIT_BEFORE_TASK_MS = 2000;
const REPEAT_NOTE =
  "An identical call had not been answered, so this was taken for its repeat, and the two ran once. To run it once more, call again.";

/** A call that is to be sent a second time, with its key, before it runs. */
interface Deferred {
  deferred: HeldKey;
}

/** The protocol wants progress only for a host that asks. */
function progressReporter({ mcpReq }: ServerContext): ToolContext["onProgress"] {
  const progressToken = mcpReq._meta?.progressToken;
  if (progressToken === undefined) return undefined;
  return (progress, total, message) => {
    const params = { progressToken, progress, total, message };
    mcpReq.notify({ method: "notifications/progress", params }).catch(() => {});
  };
}

/** These capabilities work only through `input_required`, so a client that declares one can handle that. */
function makesRoundTrips({ mcpReq: { envelope } }: ServerContext): boolean {
  const declared = (envelope as Record<string, unknown> | undefined)?.[CLIENT_CAPABILITIES_META_KEY];
  return isJsonObject(declared) && ["elicitation", "sampling", "roots"].some((name) => name in declared);
}

/** An answer that says only that the call may have run invites a repeat as much as no answer does. */
function isInDoubt({ answer }: ToolResult): boolean {
  const { error, outcome } = answer as { error?: { code?: string }; outcome?: string };
  return outcome === undefined && (error?.code === "connection_error" || error?.code === "cancelled");
}

/** Runs a call so that sending its request again does not run it again. */
async function runOnce(
  tool: ToolDeclaration,
  args: object,
  context: ToolContext,
  asked: ServerContext,
  answerLost: Surroundings["answerLost"],
): Promise<ToolResult | Deferred> {
  const repeat = tool.repeatOf(args);
  if (!repeat) return tool.run(args, context);
  const callKey = new CallKey(context.fleet, tool.name, args);
  const state = asked.mcpReq.requestState();
  let held: HeldKey | undefined;
  try {
    held = state === undefined ? await callKey.hold(repeat.selector) : fromRequestState(state);
  } catch (error) {
    if (error instanceof FleetError) return tool.refuse(error);
    throw error;
  }
  if (!held) return tool.run(args, context);
  // With the key in the request itself, even an answer that is lost after it has left is covered.
  if (state === undefined && makesRoundTrips(asked)) return { deferred: held };

  // The chunks of a call go to its first listener alone.
  const onProgress = held.isRepeat ? undefined : context.onProgress;
  const result = await tool.run(args, { ...context, onProgress, heldKey: held.key });
  // On stdio a call is cancelled by a message, so while the host is there that is no broken stream.
  const isBroken = asked.mcpReq.signal.aborted ? (context.hostGone?.aborted ?? true) : isInDoubt(result);
  if (!isBroken) {
    // This comes before the answer, since the client may follow that at once with the same call.
    await callKey.release(held);
    answerLost?.then(() => callKey.hold(undefined, held.key)).catch(() => {});
  }
  return held.isRepeat ? { ...result, answer: { repeated: REPEAT_NOTE, ...result.answer } } : result;
}

/** Lists and calls the tools. `tasks` is given on the revision that has them. */
export function serveTools(server: Server, surroundings: Surroundings, tasks: TasksExtension | undefined): void {
  const { tools, fleet, host, model, hostGone, revision, stopping, answerLost, onCall } = surroundings;
  server.setRequestHandler("tools/list", () => ({
    tools: tools.map(({ name, description, inputSchema, annotations }) => {
      return { name, description, inputSchema, annotations };
    }),
  }));

  server.setRequestHandler("tools/call", async ({ params }, asked) => {
    const tool = tools.find(({ name }) => name === params.name);
    if (!tool) {
      const names = tools.map(({ name }) => name).join(", ");
      const message = `There is no tool ${quote(params.name)}. The tools are ${names}.`;
      throw new ProtocolError(ProtocolErrorCode.InvalidParams, message);
    }
    const images = new Images();
    const mayBeTask = tasks !== undefined && tool.resume !== undefined && declaresTasksExtension(asked);
    const run = async (signal: AbortSignal): Promise<ToolResult | Deferred> => {
      try {
        const args = params.arguments ?? {};
        const context: ToolContext = {
          ...{ fleet: await fleet(), host, model, hostGone, signal, images, onProgress: progressReporter(asked) },
          ...(mayBeTask && { longestWaitMs: WAIT_BEFORE_TASK_MS }),
        };
        return await (revision.era === "modern"
          ? runOnce(tool, args, context, asked, answerLost)
          : tool.run(args, context));
      } catch (error) {
        if (!(error instanceof FleetError)) throw error;
        return { answer: { error: { code: error.code, message: error.message } }, isError: true };
      }
    };
    const { signal } = asked.mcpReq;
    const startedAt = systemClock.monotonic();
    const wanted = timeLimit(systemClock, Infinity, signal, stopping ?? signal);
    const traceparent = readTraceparent(params._meta?.traceparent ?? asked.http?.req?.headers.get("traceparent"));
    const span = tracing.tracer?.start(`tools/call ${tool.name}`, "server", traceparent);
    const result = await inSpan(span, () => withTimeLimit(wanted, run));
    span?.end("isError" in result && result.isError ? "tool_error" : undefined);
    if ("deferred" in result) return inputRequired({ requestState: toRequestState(result.deferred) });

    const { isError, unfinished } = result;
    onCall?.({
      tool: tool.name,
      ms: Math.round(systemClock.monotonic() - startedAt),
      isError,
      cancelled: signal.aborted,
    });
    const plain = toCallToolResult(result, images);
    if (!mayBeTask || unfinished === undefined) return plain;
    // The plain answer also says how to read on, so a task that cannot be made costs nothing.
    return tasks.create(asked, { context: { taskId: taskIdOf(tool.name, unfinished) } }).catch(() => plain);
  });
}
