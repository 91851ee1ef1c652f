import { systemClock } from "../../../core/clock.ts";
import { timeLimit, withTimeLimit } from "../../../core/time-limit.ts";
import { NotRun } from "../../calls/relayed.ts";
import { CommandError, linesOf } from "../commands/process.ts";
import type { Conversations } from "./conversations.ts";
import type { Program } from "./programs.ts";
import type { JobQueue } from "./queue.ts";

const MB = 2 ** 20;
/** An answer must fit in a result, and a chunk in an event, even if many characters need an escape. */
const ANSWER_BYTES = 4 * MB;
const CHUNK_CHARS = 64 * 1024;
const LOG_BYTES = 256 * MB;
const LONGEST_LINE = 8 * MB;

export interface JobSettings {
  program: Program;
  folder: string;
  maxTimeMs: number;
  maxDepth: number;
  /** For the program. Asked for each job. */
  env(): Record<string, string | undefined>;
}

export interface Job {
  prompt: string;
  conversation: string | undefined;
  caller: string;
  /** How many jobs led to this one. */
  depth: number;
  signal: AbortSignal;
  /** Until it must have started, and until it must have ended. */
  startsInMs: number;
  endsInMs(): number;
}

export interface Answer {
  text: string;
  conversation: string | null;
}

/** Runs the worker's program, once for each job. */
export class Jobs {
  constructor(
    private readonly settings: JobSettings,
    private readonly queue: JobQueue,
    private readonly conversations: Conversations,
  ) {}

  /** Waits for its turn, and then gives the program's output as it comes. */
  async *run(job: Job): AsyncGenerator<string, Answer> {
    const { maxDepth } = this.settings;
    if (job.depth >= maxDepth)
      throw new NotRun(
        "limit_exceeded",
        `The limit for workers that ask workers is a depth of ${maxDepth}. Nothing was started.`,
      );
    const endTurn = await this.turn(job);
    try {
      return { text: yield* this.converse(job), conversation: job.conversation ?? null };
    } finally {
      endTurn();
    }
  }

  turn({ conversation, signal, startsInMs }: Pick<Job, "conversation" | "signal" | "startsInMs">): Promise<() => void> {
    const waiting = withTimeLimit(timeLimit(systemClock, startsInMs, signal), (limit) =>
      this.queue.turn(conversation, limit),
    );
    return waiting.catch((error: unknown) => {
      if (error instanceof NotRun) throw error;
      if (signal.aborted) throw new NotRun("cancelled", "The job was cancelled while it waited for its turn.");
      throw new NotRun(
        "timeout",
        `The job's time ran out while the worker was ${this.queue.paused ? "paused" : "busy"}.`,
      );
    });
  }

  private async *converse(job: Job): AsyncGenerator<string, string> {
    const { conversations } = this;
    const { program, folder, maxTimeMs } = this.settings;
    const { prompt, signal } = job;
    let conversation = job.conversation === undefined ? undefined : conversations.open(job.conversation);
    const env = {
      ...this.settings.env(),
      FLEETCALL_DEPTH: String(job.depth + 1),
      FLEETCALL_CALLER: job.caller,
      FLEETCALL_CONVERSATION: conversation?.name,
      FLEETCALL_CONVERSATION_ID: conversation?.id,
      FLEETCALL_TRANSCRIPT: conversation && !program.read ? conversations.transcriptOf(conversation.name) : undefined,
    };
    const argv = program.argv(conversation?.session || undefined);
    const limits = {
      timeoutMs: Math.ceil(Math.min(maxTimeMs, job.endsInMs())),
      maxBytes: program.read ? LOG_BYTES : ANSWER_BYTES,
    };
    const lines: string[] = [];
    let [answer, failure, done] = ["", "", false];
    try {
      for await (const line of linesOf(
        { argv, cwd: folder, env, stdin: program.input(prompt), signal, ...limits },
        LONGEST_LINE,
      )) {
        const told = program.read?.(line) ?? { progress: line };
        if (!program.read) lines.push(line);
        // Saved at once, so that a turn which is cut short is still part of the conversation.
        if (conversation && told.session && told.session !== conversation.session)
          conversation = conversations.save({ ...conversation, session: told.session });
        [answer, failure, done] = [told.answer ?? answer, told.failure ?? failure, told.done || done];
        const { progress } = told;
        for (let at = 0; progress !== undefined && at < (progress.length || 1); at += CHUNK_CHARS)
          yield progress.slice(at, at + CHUNK_CHARS);
      }
    } catch (error) {
      throw error instanceof CommandError && failure
        ? new CommandError(error.code, `${failure}\n${error.message}`)
        : error;
    }
    if (failure || (program.read && !done))
      throw new CommandError("command_failed", `${argv[0]} gave no answer: ${failure || "its output ended early"}`);
    if (!program.read) answer = lines.join("\n");
    if (conversation && !program.read) conversations.addTurn(conversation.name, { prompt, answer });
    if (conversation) conversations.save({ ...conversation, turns: conversation.turns + 1 });
    return answer;
  }
}
