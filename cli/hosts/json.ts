import { getNodeValue, type Node, type ParseError, parseTree, printParseErrorCode, visit } from "jsonc-parser";
import {
  cut,
  type Format,
  indentAt,
  lineEnding,
  Malformed,
  splice,
  type Table,
  type Value,
  writeValue,
} from "./format.ts";

const endOf = (node: Node): number => node.offset + node.length;

/** Nothing for a file that is empty but for comments. */
function treeOf(text: string): Node | undefined {
  const errors: ParseError[] = [];
  const root = parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  if (errors[0]) {
    const problem = printParseErrorCode(errors[0].error).replace(/\B[A-Z]/g, " $&");
    throw new Malformed(text, errors[0].offset, problem.toLowerCase());
  }
  if (root && root.type !== "object") throw new Malformed(text, root.offset, "the file is not an object");
  return root;
}

function propertyOf(text: string, object: Node, key: string): Node | undefined {
  const [first, second] = object.children!.filter((property) => property.children![0]!.value === key);
  if (second) throw new Malformed(text, second.offset, `"${key}" appears twice`);
  return first;
}

/** The comments and commas between two offsets. */
function marksIn(text: string, start: number, end: number): { comments: string[]; commas: number[] } {
  const marks = { comments: [] as string[], commas: [] as number[] };
  const inside = (offset: number): boolean => offset >= start && offset < end;
  visit(text, {
    onComment: (offset, length) => void (inside(offset) && marks.comments.push(text.slice(offset, offset + length))),
    onSeparator: (mark, offset) => void (inside(offset) && mark === "," && marks.commas.push(offset)),
  });
  return marks;
}

/** Adds a last property. The library's own `modify` would reformat its neighbours. */
function append(text: string, root: Node, object: Node, path: readonly string[], value: Value): string {
  const last = object.children!.at(-1);
  const first = root.children![0];
  const spansLines = (node: Node): boolean => /[\r\n]/.test(text.slice(node.offset, endOf(node)));
  const inline = first !== undefined && !spansLines(last ? object : root);
  const step = (first && indentAt(text, first.offset)) || "  ";
  const newLine = (indent: string): string => (inline ? " " : lineEnding(text) + indent);
  const write = ([key, ...rest]: readonly string[], indent: string): string =>
    `${newLine(indent)}${JSON.stringify(key)}: ` +
    (rest.length === 0 ? writeValue(value) : `{${write(rest, indent + step)}${newLine(indent)}}`);

  const close = endOf(object) - 1;
  const at = text.slice(0, close).trimEnd().length;
  const outer = indentAt(text, object.offset);
  const trailingComma = last !== undefined && marksIn(text, endOf(last), close).commas.length > 0;
  const added = write(path, last ? indentAt(text, last.offset) : outer + step) + (trailingComma ? "," : "");
  const edited = splice(text, at, at, at === close && !last ? added + newLine(outer) : added);
  return last && !trailingComma ? splice(edited, endOf(last), endOf(last), ",") : edited;
}

function remove(text: string, property: Node): string {
  const object = property.parent!;
  const [start, end] = [property.offset, endOf(property)];
  const after = marksIn(text, end, endOf(object)).commas[0];
  if (after !== undefined) return cut(splice(text, after, after + 1), start, end);
  const before = marksIn(text, object.offset, start).commas.at(-1);
  return before === undefined ? cut(text, start, end) : splice(cut(text, start, end), before, before + 1);
}

function set(text: string, path: readonly string[], value: Value | undefined): string {
  const root = treeOf(text);
  if (!root) {
    const ending = lineEnding(text);
    return set(`${text}${/(^|[\r\n])$/.test(text) ? "" : ending}{}${ending}`, path, value);
  }
  let node = root;
  for (const [depth, key] of path.entries()) {
    if (node.type === "null") return set(splice(text, node.offset, endOf(node), "{}"), path, value);
    if (node.type !== "object") throw new Malformed(text, node.offset, `"${path[depth - 1]}" is not an object`);
    const property = propertyOf(text, node, key);
    if (!property) return value === undefined ? text : append(text, root, node, path.slice(depth), value);
    node = property.children![1]!;
  }
  if (value === undefined) return remove(text, node.parent!);
  const { comments } = marksIn(text, node.offset, endOf(node));
  return splice(text, node.offset, endOf(node), writeValue(value, text, node.offset, comments));
}

/** JSON, with or without comments and trailing commas. */
export const json: Format = {
  parse(text) {
    const root = treeOf(text);
    return root ? (getNodeValue(root) as Table) : {};
  },
  set,
};
