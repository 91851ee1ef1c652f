import { type Document, isMap, isNode, isScalar, isSeq, type Pair, parseDocument, visit } from "yaml";
import { FleetError, messageOf } from "../../core/errors.ts";
import { type JsonValue, parseExactJson, parseNumbersAsText } from "../../core/json.ts";
import { namesIn } from "../../edge-agent/drivers/commands/templates.ts";
import { jsonMistakeIn } from "../input/json-syntax.ts";
import { lineAt, readTextFile, withoutCodeFence } from "../input/text-file.ts";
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

function readJsonText(text: string, mistake: Mistake): unknown {
  try {
    return parseExactJson(text);
  } catch {
    const { offset, problem } = jsonMistakeIn(text);
    throw mistake(offset, `This is not valid JSON: ${problem}`);
  }
}

/** Text that is copied from a web page has no-break spaces where YAML needs plain ones: before a key and after it. */
const withPlainSpaces = (yaml: string): string =>
  yaml.replace(/^[ \u00a0]*(-[ \u00a0]+)*([\w.$-]+:[ \u00a0]+)?/gm, (start) => start.replaceAll("\u00a0", " "));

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
  if (flaw?.code === "TAB_AS_INDENT")
    throw mistake(flaw.pos[0], "This is not valid YAML: it is indented with a tab. Use spaces.");
  const name = flaw && flaw.code !== "DUPLICATE_KEY" && unquotedPlaceAt(text, flaw.pos[0]);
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
  const saved = withoutCodeFence(await readTextFile(file));
  const isJson = /\.json$/i.test(file) && saved.trim() !== "";
  const text = isJson ? saved : withPlainSpaces(saved);
  const located = (offset: number, problem: string): string => `${file}, line ${lineAt(text, offset)}: ${problem}`;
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

  if (isJson) {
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
