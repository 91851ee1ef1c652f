import { createHash, randomUUID } from "node:crypto";
import { appendFileSync, mkdirSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { readHomeFile, unusableHome, writeHomeFile } from "../../../client/endpoint/home.ts";
import { NotRun } from "../../calls/relayed.ts";

const MOST_CONVERSATIONS = 1000;
const FIELDS = {
  name: "string",
  id: "string",
  session: "string",
  place: "string",
  turns: "number",
  updated_at: "number",
} as const;

/** The conversations that `--answer` starts, one for each thread. The oldest make room for new ones. */
export const MAIL_PREFIX = "mail:";
/** Those of sealed messages, one for each thread and sender. Whoever could continue one could ask what was said in it. */
export const SEALED_PREFIX = `${MAIL_PREFIX}sealed:`;

export interface Conversation {
  name: string;
  /** Changes when it is reset. */
  id: string;
  /** The agent's own id for it, or empty. */
  session: string;
  /** The kind of agent and the folder that this session belongs to. */
  place: string;
  turns: number;
  updated_at: number;
}

/** A worker's named conversations, each a file in the home. */
export class Conversations {
  private readonly byName = new Map<string, Conversation>();

  constructor(
    private readonly folder: string,
    private readonly place: string,
  ) {
    try {
      mkdirSync(folder, { recursive: true, mode: 0o700 });
    } catch (cause) {
      throw unusableHome(folder, cause);
    }
    for (const file of readdirSync(folder).filter((name) => name.endsWith(".json"))) {
      const conversation = readHomeFile(join(folder, file), FIELDS)!;
      this.byName.set(conversation.name, conversation);
    }
  }

  /** The latest first. */
  all(): Conversation[] {
    return [...this.byName.values()].sort((one, other) => other.updated_at - one.updated_at);
  }

  open(name: string): Conversation {
    const known = this.byName.get(name);
    if (known) return known.place === this.place ? known : { ...known, session: "", place: this.place };
    if (this.byName.size >= MOST_CONVERSATIONS) {
      const oldest = this.all().findLast((each) => each.name.startsWith(MAIL_PREFIX));
      if (!oldest)
        throw new NotRun("limit_exceeded", `The limit is ${MOST_CONVERSATIONS} conversations. Reset one first.`);
      this.reset(oldest.name);
    }
    return this.save({ name, id: randomUUID(), session: "", place: this.place, turns: 0, updated_at: 0 });
  }

  save(conversation: Conversation): Conversation {
    const saved = { ...conversation, updated_at: Date.now() / 1000 };
    writeHomeFile(this.pathOf(saved.name, "json"), saved);
    this.byName.set(saved.name, saved);
    return saved;
  }

  /** The file of its turns, one JSON object a line, for a command that has no memory of its own. */
  transcriptOf(name: string): string {
    const path = this.pathOf(name, "jsonl");
    appendFileSync(path, "", { mode: 0o600 });
    return path;
  }

  addTurn(name: string, turn: { prompt: string; answer: string }): void {
    appendFileSync(this.transcriptOf(name), `${JSON.stringify(turn)}\n`);
  }

  /** Returns whether there was one. */
  reset(name: string): boolean {
    for (const ending of ["jsonl", "json"]) rmSync(this.pathOf(name, ending), { force: true });
    return this.byName.delete(name);
  }

  private pathOf(name: string, ending: string): string {
    return join(this.folder, `${createHash("sha256").update(name).digest("hex").slice(0, 32)}.${ending}`);
  }
}
