import { resolve } from "node:path";
import { binary, isMediaType } from "../../../core/binary.ts";
import { DEFAULT_TIMEOUT_MS, effectOf } from "../../../core/device.ts";
import { messageOf } from "../../../core/errors.ts";
import { type JsonObject, type JsonValue, parseExactJson, stringifyJson } from "../../../core/json.ts";
import type { CallContext, RpcDefinition } from "../../definition.ts";
import { jsonSchemaValidator } from "../../schema/json-schema.ts";
import type { StandardSchema } from "../../schema/types.ts";
import type { CommandDevice } from "./file.ts";
import { paramsAsWritten, takesNumbers, withListedTexts } from "./numbers.ts";
import { CommandError, type Launch, linesOf, outputOf } from "./process.ts";
import { fill } from "./templates.ts";
import { NotRun, sentParamsOf } from "../../calls/relayed.ts";

type Entry = CommandDevice["functions"][string];
type Params = Record<string, unknown>;

/** Even if every character needs an escape, a line fits in a chunk or an event. */
export const LONGEST_LINE = 64 * 1024;

/** A call outlasts its command by this much, so that its caller learns why the command was ended. */
const ENDING_MS = 3000;
const NO_PARAMS = { type: "object", additionalProperties: false };

export function jsonIn(text: string, program: string): JsonValue {
  try {
    return parseExactJson(text);
  } catch (error) {
    throw new CommandError("command_failed", `The output of ${program} is not JSON: ${messageOf(error)}.`);
  }
}

/** The entry's schema, which also refuses params that would turn into options. The call is then known not to have run. */
function guardedSchema({ run, env, params }: Entry): StandardSchema {
  const schema = { type: "object", ...params } as JsonObject;
  const { validate } = jsonSchemaValidator(stringifyJson(schema));
  const isNumeric = (name: string): boolean => takesNumbers(schema, name);
  return {
    "~standard": {
      jsonSchema: { input: () => schema, output: () => schema },
      async validate(value) {
        const verdict = await validate(withListedTexts(value as JsonObject, schema));
        const issues = verdict.issues ?? fill(run, env, verdict.value as Params, isNumeric).issues;
        return issues.length > 0 ? { issues } : verdict;
      },
    },
  };
}

/**
 * A function that runs a command. `writtenParams` is its schema with each number as the file's text. `folder` is what the
 * entry's `cwd` is relative to.
 */
export function commandFunction(
  name: string,
  entry: Entry,
  writtenParams: JsonValue,
  folder: string,
): RpcDefinition<Params> {
  const { description, labels, output } = entry;
  // Neither a stray param nor its own earlier runs may keep a stop function from starting. The agent bounds those runs.
  const isStop = effectOf({ name, labels: new Map(Object.entries(labels ?? {})) }) === "stops";
  const most = isStop ? Infinity : entry.max_processes;
  const params = entry.params ?? (isStop ? { properties: {} } : NO_PARAMS);
  let running = 0;
  const launchFor = (params: Params, context: CallContext): Launch => {
    if (running >= most)
      throw new NotRun(
        "limit_exceeded",
        `The function has its limit of ${most} processes running. Nothing was started.`,
      );
    const { signal } = context;
    const written = paramsAsWritten(params as JsonObject, sentParamsOf(context), writtenParams);
    const { argv, env } = fill(entry.run, entry.env, written.values);
    const keepsStdout = !isMediaType(output);
    const limits = { timeoutMs: entry.timeout, maxBytes: entry.max_output, okExits: entry.ok_exit_codes };
    return { argv, env, cwd: resolve(folder, entry.cwd), stdin: `${written.json}\n`, signal, keepsStdout, ...limits };
  };

  async function* stream(params: Params, context: CallContext): AsyncGenerator<string, object> {
    const [launch, lines] = [launchFor(params, context), [] as string[]];
    running++;
    try {
      for await (const line of linesOf(launch, LONGEST_LINE)) {
        lines.push(line);
        yield line;
      }
      return { lines };
    } finally {
      running--;
    }
  }

  async function whole(params: Params, context: CallContext): Promise<unknown> {
    const launch = launchFor(params, context);
    running++;
    const { stdout, exitCode } = await outputOf(launch).finally(() => running--);
    if (output === "text") return { stdout: stdout.toString().replace(/\r?\n$/, ""), exit_code: exitCode };
    return output === "json" ? jsonIn(stdout.toString(), launch.argv[0]!) : binary(stdout, output);
  }

  return {
    description,
    labels,
    params: guardedSchema({ ...entry, params }),
    timeoutMs:
      entry.timeout === DEFAULT_TIMEOUT_MS || entry.timeout === Infinity ? undefined : entry.timeout + ENDING_MS,
    handler: output === "lines" ? stream : whole,
  };
}
