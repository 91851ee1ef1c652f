import { z } from "zod";
import type { Message } from "../../../client/index.ts";
import type { LabelValue } from "../../../core/device.ts";
import { messageOf } from "../../../core/errors.ts";
import { stringifyJson } from "../../../core/json.ts";
import { shortened } from "../../../core/text.ts";
import { callOf, NotRun, timeLeftMs } from "../../calls/relayed.ts";
import { type CallContext, type DeviceDefinition, rpc } from "../../definition.ts";
import { Conversations, MAIL_PREFIX, SEALED_PREFIX } from "./conversations.ts";
import { HISTORY_LOST, type Job, Jobs, type JobSettings } from "./jobs.ts";
import { JobQueue } from "./queue.ts";

export interface WorkerSettings extends JobSettings {
  name: string;
  labels: Record<string, LabelValue>;
  /** Where its conversations are kept. */
  dataFolder: string;
  maxProcesses: number;
  answersMail: boolean;
}

/** A job is ended this much before its deadline, so that its caller gets the reason and not `unknown`. */
const EARLY_MS = 200;
const LONGEST_REPLY = 128 * 1024;
const READS = { direction: "read" };
const WRITES = { direction: "write" };

const conversationName = z
  .string()
  .min(1)
  .max(200)
  .regex(/^\P{Cc}*$/u);

function timing(context: CallContext): Pick<Job, "signal" | "startsInMs" | "endsInMs"> {
  const leftMs = (): number => Math.max(1, timeLeftMs(context) - EARLY_MS);
  // The time-out of a stream counts silence, and its dispatcher cancels the call for that.
  return { signal: context.signal, startsInMs: leftMs(), endsInMs: callOf(context).listener ? () => Infinity : leftMs };
}

/** The reply to a message. It throws only if the worker is stopping, which leaves the message unread. */
async function replyTo(message: Message, jobs: Jobs, signal: AbortSignal): Promise<string> {
  const { thread_id, from: caller, depth = 0, text, data, sealed } = message;
  const conversation = sealed ? `${SEALED_PREFIX}${caller}:${thread_id}` : MAIL_PREFIX + thread_id;
  const job = { prompt: text ?? stringifyJson(data), conversation, caller, depth };
  const running = jobs.run({ ...job, signal, startsInMs: Infinity, endsInMs: () => Infinity });
  try {
    for (;;) {
      const step = await running.next();
      if (!step.done) continue;
      const answer = step.value.history_lost ? `${HISTORY_LOST}\n\n${step.value.text}` : step.value.text;
      return shortened(answer, LONGEST_REPLY, "… [cut]") || "The job is done, with no output.";
    }
  } catch (error) {
    signal.throwIfAborted();
    return `The job failed. ${messageOf(error)}`;
  }
}

/** A headless coding agent as a device. */
export function workerDevice(settings: WorkerSettings): DeviceDefinition {
  const { name, labels, program, folder } = settings;
  const queue = new JobQueue(settings.maxProcesses);
  const conversations = new Conversations(settings.dataFolder, `${program.kind} ${folder}`);
  const jobs = new Jobs(settings, queue, conversations);
  const stopping = new AbortController();
  let answering: Promise<string> | undefined;
  const state = (): { state: string; running: number; waiting: number } => {
    const { paused, running, waiting } = queue;
    return { state: paused ? "paused" : running > 0 ? "working" : "idle", running, waiting };
  };
  const pausing = (paused: boolean) => (): object => ((queue.paused = paused), state());

  return {
    id: name,
    identity: { device_type: "worker", folder },
    labels: { ...labels, category: "agent", agent: program.kind },
    status: () => ({ ...state(), availability: state().state }),
    functions: {
      ask: rpc({
        description:
          "Give the coding agent a prompt. Allow it minutes with timeout: the job is ended when that runs out.",
        labels: WRITES,
        streams: true,
        params: z.strictObject({
          prompt: z.string().min(1),
          conversation: conversationName.optional().describe("A name, under which the context is kept"),
        }),
        handler({ prompt, conversation }, context) {
          if (conversation?.startsWith(SEALED_PREFIX))
            throw new NotRun(
              "permission_denied",
              "This conversation is sealed. Only a sealed reply by its sender continues it.",
            );
          const depth = callOf(context).caller?.depth ?? 0;
          return jobs.run({ prompt, conversation, caller: context.caller.name, depth, ...timing(context) });
        },
      }),
      list_conversations: rpc({
        description: "List the named conversations, the latest first.",
        labels: READS,
        handler: () => ({
          conversations: conversations
            .all()
            .map(({ name, turns, updated_at }) => ({ name, turns, updated_at, busy: queue.isBusy(name) })),
        }),
      }),
      reset_conversation: rpc({
        description: "Forget a conversation, after the jobs that are already in it.",
        labels: WRITES,
        params: z.strictObject({ conversation: conversationName }),
        async handler({ conversation }, context) {
          const endTurn = queue.isBusy(conversation)
            ? await jobs.turn({ conversation, ...timing(context) })
            : undefined;
          try {
            return { conversation, reset: conversations.reset(conversation) };
          } finally {
            endTurn?.();
          }
        },
      }),
      // Not called `stop`, which an emergency stop of robots may be sent to.
      pause_worker: rpc({
        description: "Start no more jobs. Running ones go on.",
        labels: WRITES,
        handler: pausing(true),
      }),
      resume_worker: rpc({ description: "Start jobs again.", labels: WRITES, handler: pausing(false) }),
      stop_worker: rpc({
        description: "End the running jobs, and the worker.",
        labels: WRITES,
        handler(_, { device }) {
          setImmediate(() => void device.stop());
          return { state: "stopping" };
        },
      }),
    },
    ...(settings.answersMail && {
      onMessage: (message) => (message.automatic ? undefined : (answering = replyTo(message, jobs, stopping.signal))),
    }),
    async disconnect() {
      stopping.abort();
      await answering?.catch(() => {});
    },
  };
}
