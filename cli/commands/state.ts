import type { Command } from "commander";
import { RawJson, type State, type StateEntry } from "../../client/index.ts";
import { parseDuration } from "../../core/duration.ts";
import { jsonOrText, stringifyJson } from "../../core/json.ts";
import { addSpeakerFlags, runAs, type SpeakerFlags, waitFlag } from "../agents/speaker.ts";
import { countFlag, usageError, valueFlag } from "../input/flags.ts";
import { readTextStream } from "../input/text-file.ts";
import { EXIT } from "../output/exit.ts";
import { printUnwrapped } from "../output/print.ts";
import { formatTable } from "../output/table.ts";
import { safeLines } from "../output/text.ts";
import { briefJson, describeSecond, paragraphs } from "../output/values.ts";
import { wrapText } from "../output/wrap.ts";

type Flags = SpeakerFlags &
  Partial<Record<"ifRevision" | "afterRevision" | "expiresIn" | "timeout" | "lease" | "wait" | "limit", number>> &
  Partial<Record<"leaseId" | "after" | "reason", string>>;

function table(entries: StateEntry[]): string {
  const rows = entries.map(({ key, found, value, revision, updated_by = "", expires_at, lock }) => [
    key,
    revision,
    updated_by,
    expires_at ? describeSecond(expires_at) : "",
    lock?.holder ?? "",
    found ? briefJson(value) : "",
  ]);
  return formatTable(["key", "revision", "by", "expires", "locked by", "value"], rows);
}

/** A key with no value is "nothing matched", for a script's sake. */
function shown<Entry extends StateEntry & { timed_out?: boolean }>(entry: Entry): Entry {
  if (!entry.found || entry.timed_out) process.exitCode = EXIT.nothing;
  return entry;
}

function describe(entry: StateEntry): string {
  return safeLines(entry.found ? stringifyJson(entry.value, 2) : `${entry.key} has no value.`);
}

async function readValue(given: string): Promise<RawJson> {
  const text = given === "-" ? (await readTextStream(process.stdin, "standard input")).replace(/\n$/, "") : given;
  if (text === "") throw usageError("The value is empty. Write '\"\"' for an empty string.");
  return new RawJson(jsonOrText(text));
}

export function register(program: Command): void {
  const parent = program.command("state").description("read, write, wait for or lock the keys that agents share");
  const add = <Result>(
    usage: string,
    description: string,
    options: ReturnType<typeof valueFlag>[],
    call: (state: State, flags: Flags, key: string, value: string) => Promise<Result>,
    describeResult: (result: Result) => string,
  ): void => {
    const command = options.reduce(
      (each, option) => each.addOption(option),
      parent.command(usage).description(description),
    );
    addSpeakerFlags(command).action(() => {
      const [flags, [key = "", value = ""]] = [command.opts<Flags>(), command.args];
      return runAs("other", flags, async ({ state }) =>
        printUnwrapped(flags, await call(state, flags, key, value), describeResult),
      );
    });
  };
  const reason = valueFlag("--reason <TEXT>", "why, for the audit log");
  const revision = countFlag(
    "--if-revision <N>",
    "only if it is at this revision, or with 0 has no value",
    0,
    Number.MAX_SAFE_INTEGER,
  );
  const leaseId = valueFlag("--lease-id <ID>", "the lease that an earlier lock printed");

  add("get <KEY>", "show a value", [], async (state, _, key) => shown(await state.get(key)), describe);
  add(
    "set <KEY> <VALUE>",
    "set a value: JSON, or else text; - reads stdin",
    [revision, valueFlag("--expires-in <T>", "how long it lasts", parseDuration), reason],
    async (state, { ifRevision, expiresIn, reason }, key, value) =>
      state.set(key, await readValue(value), { ifRevision, expiresInMs: expiresIn, llmReasoning: reason }),
    (entry) => table([entry]),
  );
  add(
    "delete <KEY>",
    "delete a value",
    [revision, reason],
    (state, { ifRevision, reason }, key) => state.delete(key, { ifRevision, llmReasoning: reason }),
    ({ deleted }) => (deleted ? "Deleted." : "It had no value."),
  );
  add(
    "list [PREFIX]",
    "list the keys, in order",
    [
      valueFlag("--after <KEY>", "only those after this one"),
      countFlag("--limit <N>", "only so many (default: 100)", 1),
    ],
    (state, { after, limit }, prefix) => state.list({ prefix, after, limit }),
    ({ entries, next_after }) =>
      entries.length > 0
        ? paragraphs(table(entries), next_after !== null && safeLines(`For more: --after ${next_after}`))
        : "No keys match.",
  );
  add(
    "wait <KEY>",
    "wait until a key has a value",
    [
      valueFlag("--timeout <T>", "give up after this long (default: never)", parseDuration),
      countFlag("--after-revision <N>", "wait for a newer value than this", 0, Number.MAX_SAFE_INTEGER),
    ],
    async (state, { timeout = Infinity, afterRevision }, key) =>
      shown(await state.wait(key, { timeoutMs: timeout, afterRevision })),
    describe,
  );
  add(
    "lock <KEY>",
    "take a key's lock, or renew it with --lease-id",
    [
      valueFlag("--lease <T>", "how long it is held (default: 30s)", parseDuration),
      waitFlag("wait for another holder", "5m"),
      leaseId,
      reason,
    ],
    (state, { lease, wait, leaseId, reason }, key) =>
      state.lock(key, { leaseMs: lease, waitMs: wait, leaseId, llmReasoning: reason }),
    ({ lease_id, expires_at }) =>
      wrapText(safeLines(`Locked until ${describeSecond(expires_at)}, under the lease ${lease_id}.`)),
  );
  add(
    "unlock <KEY>",
    "give up a lock that you hold",
    [leaseId, reason],
    (state, { leaseId, reason }, key) => state.unlock(key, { leaseId, llmReasoning: reason }),
    () => "Unlocked.",
  );
}
