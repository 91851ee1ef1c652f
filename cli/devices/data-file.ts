import { type Document, isCollection, isMap, isNode, isPair, isScalar, parseDocument, visit } from "yaml";
import { FleetError, messageOf } from "../../core/errors.ts";
import { parseExactJson } from "../../core/json.ts";
import { readTextFile } from "../input/text-file.ts";

/** Lets every device of a large fleet name one list, and still refuses aliases that multiply without end. */
const MAX_ALIASES = 100_000;

/** The keys and list positions that lead to a value. */
export type DataPath = readonly PropertyKey[];

/** A JSON or YAML file that a user wrote. */
export interface DataFile {
  value: unknown;
  /** An error that names the file, and the line of the value at `path` or of the nearest one around it. */
  mistakeAt(path: DataPath, problem: string): FleetError;
}

/** Where a number or `true` stays the text that it is written in, by the keys that lead there. */
type TextPlaces = (keys: readonly string[]) => boolean;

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

function readYamlText(text: string, mistake: Mistake, isText?: TextPlaces): unknown {
  const document = parseDocument(text, { merge: true, intAsBigInt: true, stringKeys: true, prettyErrors: false });
  const [flaw] = [...document.errors, ...document.warnings];
  if (flaw?.code === "MULTIPLE_DOCS") throw mistake(flaw.pos[0], "A second YAML document starts here. Use only one.");
  if (flaw?.code === "NON_STRING_KEY" && text.startsWith("{{", flaw.pos[0] - 1))
    throw mistake(flaw.pos[0], 'YAML reads {{ as the start of a map. Put the value in quotes, as in "{{name}}".');
  if (flaw) throw mistake(flaw.pos[0], `This is not valid YAML: ${flaw.message}.`);
  const anchors = new Map<string, unknown>();
  visit(document, {
    Alias(_key, { source, range }, around) {
      if (anchors.has(source) && !around.some((node) => node === anchors.get(source))) return;
      throw mistake(range?.[0] ?? 0, `*${source} must come after the value that is marked &${source}.`);
    },
    Value(_key, node, around) {
      if (node.anchor) anchors.set(node.anchor, node);
      if (!isScalar(node)) return;
      const keys = around.flatMap((each) => (isPair(each) && isScalar(each.key) ? String(each.key.value) : []));
      if (typeof node.value !== "string" && typeof node.value !== "symbol" && node.source && isText?.(keys))
        node.value = node.source;
      if (typeof node.value === "number" && !Number.isFinite(node.value)) {
        throw mistake(node.range?.[0] ?? 0, `JSON has no number ${node.source}. Write it in quotes.`);
      }
      if (typeof node.value === "bigint" && Number.isSafeInteger(Number(node.value))) node.value = Number(node.value);
    },
  });
  try {
    return document.toJS({ maxAliasCount: MAX_ALIASES });
  } catch (error) {
    throw mistake(0, `The aliases of this file cannot be followed: ${messageOf(error)}.`);
  }
}

function offsetOf(document: Document, path: DataPath): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const step of path) {
    if (!isCollection(node)) break;
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && String(key.value) === step) : undefined;
    node = node.get(step, true);
    const marker = pair?.key ?? node;
    if (isNode(marker)) offset = marker.range?.[0] ?? offset;
  }
  return offset;
}

/** Reads a file as JSON if its name ends in `.json`, and as YAML otherwise. Large integers stay exact. */
export async function readDataFile(file: string, isText?: TextPlaces): Promise<DataFile> {
  const text = await readTextFile(file);
  const mistake: Mistake = (offset, problem) =>
    new FleetError("invalid_argument", `${file}, line ${text.slice(0, offset).split("\n").length}: ${problem}`);
  const isJson = /\.json$/i.test(file) && text.trim() !== "";
  return {
    value: isJson ? readJsonText(text, mistake) : readYamlText(text, mistake, isText),
    // JSON is YAML too, and only the YAML parser keeps positions.
    mistakeAt: (path, problem) => mistake(offsetOf(parseDocument(text), path), problem),
  };
}
