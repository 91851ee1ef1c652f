import { join } from "node:path";
import { systemClock } from "../../../core/clock.ts";
import { timeLimit, withTimeLimit } from "../../../core/time-limit.ts";
import { piecesOf } from "../../../core/text.ts";
import { NotRun } from "../../calls/relayed.ts";
import { CommandError, linesOf } from "../commands/process.ts";
import type { Conversation, Conversations } from "./conversations.ts";
import type { Variables } from "./environment.ts";
import { makeJobFolder, removeJobFolder } from "./job-folder.ts";
import type { Program } from "./program.ts";
import type { JobQueue } from "./queue.ts";

const MB = 2 ** 20;
/** An answer must fit in a result, and a chunk in an event, even if many characters need an escape. */
const ANSWER_BYTES = 4 * MB;
const CHUNK_CHARS = 64 * 1024;
const LOG_BYTES = 256 * MB;
const LONGEST_LINE = 8 * MB;
const MOST_STARTS = 4;

export const HISTORY_LOST = "The program no longer has this conversation's history, so it starts afresh.";

export interface JobSettings {
  program: Program;
  folder: string;
  maxTimeMs: number;
  maxDepth: number;
  /** Where each job gets its private folder. */
  jobsFolder: string;
  /** Changes to the environment that the program inherits. */
  env: Variables;
  /** The worker's own. Asked for each job, since the control plane may have moved. */
  connection(): { urls: string[]; token: string };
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
  history_lost?: true;
}

/** What is known of a job while it runs. */
interface RunningJob {
  job: Job;
  conversation: Conversation | undefined;
  /** Whether the model has had the prompt. */
  working: boolean;
  historyLost: boolean;
}

/** Whether the program failed for this cause before the model had the prompt, so that running it again repeats nothing. */
function failedAtStart({ working }: RunningJob, error: unknown, cause: RegExp | undefined): boolean {
  const hasFailed = error instanceof CommandError && error.code === "command_failed";
  return hasFailed && !working && cause?.test(error.message) === true;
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
      return yield* this.converse(job);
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

  private async *converse(job: Job): AsyncGenerator<string, Answer> {
    const { conversations } = this;
    const { program } = this.settings;
    const conversation = job.conversation === undefined ? undefined : conversations.open(job.conversation);
    const running: RunningJob = { job, conversation, working: false, historyLost: false };
    // The session was another program's, or another folder's.
    if (program.read && conversation?.turns && !conversation.session) yield this.startAfresh(running);
    let text: string;
    try {
      text = yield* this.resumeOrRestart(running);
    } catch (error) {
      if (running.historyLost && error instanceof CommandError)
        throw new CommandError(error.code, `${HISTORY_LOST}\n${error.message}`);
      throw error;
    }
    if (conversation && !program.read) conversations.addTurn(conversation.name, { prompt: job.prompt, answer: text });
    if (running.conversation) conversations.save({ ...running.conversation, turns: running.conversation.turns + 1 });
    return { text, conversation: job.conversation ?? null, ...(running.historyLost && { history_lost: true }) };
  }

  private async *resumeOrRestart(running: RunningJob): AsyncGenerator<string, string> {
    const resumes = Boolean(running.conversation?.session);
    try {
      return yield* this.runUntilStarted(running);
    } catch (error) {
      if (!resumes || !failedAtStart(running, error, this.settings.program.lostSession)) throw error;
    }
    yield this.startAfresh(running);
    return yield* this.runUntilStarted(running);
  }

  private async *runUntilStarted(running: RunningJob): AsyncGenerator<string, string> {
    for (let starts = 1; ; starts++) {
      try {
        return yield* this.runProgram(running);
      } catch (error) {
        if (starts === MOST_STARTS || !failedAtStart(running, error, this.settings.program.transientFailure))
          throw error;
      }
    }
  }

  /** Returns the notice for the stream. Nothing is saved until the program names its new session. */
  private startAfresh(running: RunningJob): string {
    running.conversation &&= { ...running.conversation, session: "", turns: 0 };
    running.historyLost = true;
    return HISTORY_LOST;
  }

  private async *runProgram(running: RunningJob): AsyncGenerator<string, string> {
    const { program, folder, jobsFolder, maxTimeMs } = this.settings;
    const { job, conversation } = running;
    const { urls, token } = this.settings.connection();
    const jobFolder = makeJobFolder(jobsFolder);
    try {
      const identity = {
        FLEETCALL_URL: urls.join(),
        FLEETCALL_TOKEN: token,
        // In the real home, a `fleetcall` that has lost the worker's token would find the admin's.
        FLEETCALL_HOME: join(jobFolder, "home"),
        FLEETCALL_DEPTH: String(job.depth + 1),
      };
      const command = program.command({ session: conversation?.session || undefined, jobFolder, identity });
      const env = {
        ...this.settings.env,
        ...command.env,
        ...identity,
        FLEETCALL_CALLER: job.caller,
        FLEETCALL_CONVERSATION: conversation?.name,
        FLEETCALL_CONVERSATION_ID: conversation?.id,
        FLEETCALL_TRANSCRIPT:
          conversation && !program.read ? this.conversations.transcriptOf(conversation.name) : undefined,
      };
      const limits = {
        timeoutMs: Math.ceil(Math.min(maxTimeMs, job.endsInMs())),
        maxBytes: program.read ? LOG_BYTES : ANSWER_BYTES,
      };
      const launch = { argv: command.argv, cwd: folder, env, stdin: program.input(job.prompt), signal: job.signal };
      return yield* this.readOutput(running, linesOf({ ...launch, ...limits }, LONGEST_LINE));
    } finally {
      await removeJobFolder(jobFolder);
    }
  }

  private async *readOutput(running: RunningJob, output: AsyncIterable<string>): AsyncGenerator<string, string> {
    const { program } = this.settings;
    const lines: string[] = [];
    let [answer, failure, done] = ["", "", false];
    try {
      for await (const line of output) {
        const told = program.read?.(line, running.conversation?.session || undefined) ?? { progress: line };
        if (!program.read) lines.push(line);
        running.working ||= told.working === true;
        if (told.startedAfresh) yield this.startAfresh(running);
        // Saved at once, so that a turn which is cut short is still part of the conversation.
        if (running.conversation && told.session && told.session !== running.conversation.session)
          running.conversation = this.conversations.save({ ...running.conversation, session: told.session });
        [answer, failure, done] = [told.answer ?? answer, told.failure ?? failure, told.done || done];
        if (told.progress !== undefined) yield* piecesOf(told.progress, CHUNK_CHARS);
      }
    } catch (error) {
      throw error instanceof CommandError && failure
        ? new CommandError(error.code, `${failure}\n${error.message}`)
        : error;
    }
    if (failure || (program.read && !done))
      throw new CommandError(
        "command_failed",
        `${program.kind} gave no answer: ${failure || "its output ended early"}`,
      );
    return program.read ? answer : lines.join("\n");
  }
}
