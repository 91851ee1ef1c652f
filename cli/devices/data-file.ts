import { type Document, isMap, isNode, isScalar, isSeq, type Pair, parseDocument, visit } from "yaml";
import { FleetError, messageOf } from "../../core/errors.ts";
import { type JsonValue, parseExactJson, parseNumbersAsText } from "../../core/json.ts";
import { namesIn } from "../../edge-agent/drivers/commands/templates.ts";
import { readTextFile } from "../input/text-file.ts";
import { asText, Literal, mapLiterals, mapMembers, partAt, type Reader } from "./literals.ts";
import type { Warn } from "./warnings.ts";

/** Lets every device of a large fleet name one list, and still refuses aliases that multiply without end. */
const MAX_ALIASES = 100_000;
const MOST_WARNINGS = 20;

/** The keys and list positions that lead to a value. */
export type DataPath = readonly PropertyKey[];

/** A JSON or YAML file that a user wrote. */
export interface DataFile {
  value: unknown;
  /** The value at `path`, with each number as the text that it is written in. */
  writtenAt(path: DataPath): unknown;
  /** An error that names the file, and the line of the value at `path` or of the nearest one around it. */
  mistakeAt(path: DataPath, problem: string): FleetError;
  /** Tells the user, in the same form, of a likely mistake that does not stop the file from loading. */
  warnAt(this: void, path: DataPath, problem: string): void;
}

/** How a part of a YAML file is read, by the keys that lead there. With no reader, YAML's own types hold. */
type Readers = (keys: readonly string[]) => Reader | undefined;

type Mistake = (offset: number, problem: string) => FleetError;

/** Whether a text is JSON, or could become JSON by going on. */
function startsJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch (error) {
    const message = messageOf(error);
    return message === "Unexpected end of JSON input" || Number(/ at position (\d+)/.exec(message)?.[1]) >= text.length;
  }
}

function readJsonText(text: string, mistake: Mistake): unknown {
  try {
    return parseExactJson(text);
  } catch {
    // The parser gives a position for only some mistakes, so this looks for the longest start that it accepts.
    let good = 0;
    for (let bad = text.length + 1; bad - good > 1;) {
      const middle = (good + bad) >>> 1;
      if (startsJson(text.slice(0, middle))) good = middle;
      else bad = middle;
    }
    const found = good < text.length ? `${JSON.stringify(text[good])} is not expected here` : "it ends too early";
    const advice = "JSON needs double quotes, and allows no comment and no comma before a closing bracket.";
    throw mistake(Math.min(good, text.trimEnd().length), `This is not valid JSON: ${found}. ${advice}`);
  }
}

/** A parsed file, with the value that each alias stands for. */
interface Syntax {
  document: Document;
  targets: Map<unknown, unknown>;
}

function parseYaml(text: string): Syntax {
  const document = parseDocument(text, { merge: true, intAsBigInt: true, stringKeys: true, prettyErrors: false });
  const [anchors, targets] = [new Map<string, unknown>(), new Map<unknown, unknown>()];
  visit(document, {
    Alias: (_key, alias) => void targets.set(alias, anchors.get(alias.source)),
    Value: (_key, node) => void (node.anchor && anchors.set(node.anchor, node)),
  });
  return { document, targets };
}

/** The first `{{name}}` without quotes on the line of this offset. */
function unquotedPlaceAt(text: string, offset: number): string | undefined {
  const [line = ""] = text.slice(text.lastIndexOf("\n", offset - 1) + 1).split("\n", 1);
  return namesIn(line.replace(/"(\\.|[^"\\])*"|'[^']*'|(^|\s)#.*/g, ""))[0];
}

/** The file's value, with a `Literal` for each plain scalar that is not text. */
function literalsIn({ document, targets }: Syntax, text: string, mistake: Mistake): unknown {
  const [flaw] = [...document.errors, ...document.warnings];
  if (flaw?.code === "MULTIPLE_DOCS") throw mistake(flaw.pos[0], "A second YAML document starts here. Use only one.");
  const name = flaw && !["TAB_AS_INDENT", "DUPLICATE_KEY"].includes(flaw.code) && unquotedPlaceAt(text, flaw.pos[0]);
  if (name)
    throw mistake(flaw.pos[0], `YAML reads {{ as the start of a map. Put the value in quotes, as in "{{${name}}}".`);
  if (flaw) throw mistake(flaw.pos[0], `This is not valid YAML: ${flaw.message}.`);
  visit(document, {
    Alias(_key, alias, around) {
      const { source, range } = alias;
      if (targets.get(alias) && !around.some((node) => node === targets.get(alias))) return;
      throw mistake(range?.[0] ?? 0, `*${source} must come after the value that is marked &${source}.`);
    },
    Scalar(_key, node) {
      if (typeof node.value === "bigint" && Number.isSafeInteger(Number(node.value))) node.value = Number(node.value);
      const { value, source, tag } = node;
      if (typeof value === "string" || typeof value === "symbol" || !source) return;
      // Under "%YAML 1.1" a date is an object.
      if (value instanceof Date) node.value = source;
      // A tag such as !!float says what is meant.
      else node.value = new Literal(value as JsonValue, tag && typeof value === "number" ? String(value) : source);
    },
  });
  try {
    return document.toJS({ maxAliasCount: MAX_ALIASES });
  } catch (error) {
    throw mistake(0, `The aliases of this file cannot be followed: ${messageOf(error)}.`);
  }
}

function offsetOf({ document, targets }: Syntax, path: DataPath): number {
  const resolved = (node: unknown): unknown => targets.get(node) ?? node;
  const pairIn = (node: unknown, step: PropertyKey): Pair | undefined => {
    if (!isMap(node)) return undefined;
    const named = (name: PropertyKey): Pair | undefined =>
      node.items.find(({ key }) => isScalar(key) && key.source === name);
    return named(step) ?? pairIn(resolved(named("<<")?.value), step);
  };
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const step of path) {
    const pair = pairIn(resolved(node), step);
    const list = resolved(node);
    node = isSeq(list) ? list.items[Number(step)] : pair?.value;
    const marker = pair?.key ?? node;
    if (isNode(marker)) offset = marker.range?.[0] ?? offset;
  }
  return offset;
}

/** Reads a file as JSON if its name ends in `.json`, and as YAML otherwise. Large integers stay exact. */
export async function readDataFile(file: string, readerFor: Readers, warn: Warn): Promise<DataFile> {
  const text = await readTextFile(file);
  const located = (offset: number, problem: string): string =>
    `${file}, line ${text.slice(0, offset).split("\n").length}: ${problem}`;
  const mistake: Mistake = (offset, problem) => new FleetError("invalid_argument", located(offset, problem));
  let syntax: Syntax | undefined;
  // JSON is YAML too, and only the YAML parser keeps positions.
  const offsetAt = (path: DataPath): number => offsetOf((syntax ??= parseYaml(text)), path);
  const mistakeAt: DataFile["mistakeAt"] = (path, problem) => mistake(offsetAt(path), problem);
  const warned = new Set<string>();
  const warnAt: DataFile["warnAt"] = (path, problem) => {
    if (warned.size > MOST_WARNINGS) return;
    // Many devices may share one line, through an alias.
    const offset = offsetAt(path);
    if (warned.size === warned.add(`${offset} ${problem}`).size) return;
    warn(warned.size > MOST_WARNINGS ? `${file} has more warnings, which are not shown.` : located(offset, problem));
  };

  if (/\.json$/i.test(file) && text.trim() !== "") {
    let written: JsonValue | undefined;
    const writtenAt = (path: DataPath): unknown => partAt((written ??= parseNumbersAsText(text)), path);
    return { value: readJsonText(text, mistake), writtenAt, mistakeAt, warnAt };
  }

  const root = literalsIn((syntax = parseYaml(text)), text, mistake);
  const read = (part: unknown, path: DataPath): unknown => {
    const reader = readerFor(path.filter((step) => typeof step === "string"));
    if (reader) return reader(part, (within, problem) => warnAt([...path, ...within], problem));
    return part instanceof Literal ? part.value : mapMembers(part, (member, key) => read(member, [...path, key]));
  };
  const value = read(root, []);
  mapLiterals(root, ({ value: number, source }, path) => {
    if (typeof number === "number" && !Number.isFinite(number) && typeof partAt(value, path) === "number")
      throw mistakeAt(path, `JSON has no number ${source}. Write it in quotes.`);
  });
  return { value, writtenAt: (path) => asText(partAt(root, path)), mistakeAt, warnAt };
}
