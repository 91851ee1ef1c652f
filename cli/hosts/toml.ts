import { type AST, getStaticTOMLValue, ParseError, parseTOML } from "toml-eslint-parser";
import { cut, type Format, indentAt, lineEnding, Malformed, splice, type Value, writeValue } from "./format.ts";

type Path = readonly (string | number)[];

/** A place where pairs are written: the top of the file, a `[table]` or an inline table. */
interface Section {
  node: AST.TOMLTopLevelTable | AST.TOMLTable | AST.TOMLInlineTable;
  path: Path;
  pairs: { node: AST.TOMLKeyValue; path: Path }[];
}

/** A server's table, such as `[mcp_servers.fleetcall]`, is this many keys deep. */
const SERVER_DEPTH = 2;

const startsWith = (path: Path, prefix: Path): boolean => prefix.every((key, depth) => path[depth] === key);

function treeOf(text: string): AST.TOMLProgram {
  try {
    return parseTOML(text, { tomlVersion: "1.1" });
  } catch (error) {
    throw error instanceof ParseError ? new Malformed(text, error.index, error.message.toLowerCase()) : error;
  }
}

function sectionsOf(node: Section["node"], path: Path): Section[] {
  const section: Section = { node, path, pairs: [] };
  const inner = node.body.flatMap((child) => {
    if (child.type === "TOMLTable") return sectionsOf(child, child.resolvedKey);
    const pair = { node: child, path: [...path, ...getStaticTOMLValue(child.key)] };
    section.pairs.push(pair);
    return child.value.type === "TOMLInlineTable" ? sectionsOf(child.value, pair.path) : [];
  });
  return [section, ...inner];
}

function append(text: string, sections: Section[], path: readonly string[], value: Value): string {
  const ending = lineEnding(text);
  const pairFrom = (depth: number): string => `${path.slice(depth).join(".")} = ${writeValue(value)}`;
  const section = sections
    .filter((candidate) => startsWith(path, candidate.path))
    .reduce((deepest, candidate) => (candidate.path.length > deepest.path.length ? candidate : deepest));
  const pair = pairFrom(section.path.length);
  const server = path.slice(0, SERVER_DEPTH);

  if (section.node.type === "TOMLInlineTable") {
    const last = section.pairs.at(-1)?.node;
    const at = last ? last.range[1] : section.node.range[0] + 1;
    return splice(text, at, at, last ? `, ${pair}` : ` ${pair} `);
  }
  const sibling = section.pairs.findLast((candidate) => startsWith(candidate.path, server))?.node;
  if (sibling || section.path.length >= SERVER_DEPTH) {
    const [start, end] = (sibling ?? section.node).range;
    const at = end + text.slice(end).search(/[\r\n]|$/);
    return splice(text, at, at, ending + indentAt(text, start) + pair);
  }
  const gap = text === "" ? "" : text.endsWith("\n") ? ending : ending + ending;
  return `${text}${gap}[${server.join(".")}]${ending}${pairFrom(SERVER_DEPTH)}${ending}`;
}

function remove(text: string, tree: AST.TOMLProgram, { parent, range: [start, end] }: AST.TOMLKeyValue): string {
  if (parent.type !== "TOMLInlineTable") return cut(text, start, end);
  const after = tree.tokens.find((token) => token.range[0] >= end)!;
  if (after.value === ",") return cut(splice(text, ...after.range), start, end);
  const before = tree.tokens.findLast((token) => token.range[1] <= start)!;
  return before.value === "," ? splice(cut(text, start, end), ...before.range) : cut(text, start, end);
}

/** TOML. The keys of a path must need no quotes. */
export const toml: Format = {
  parse: (text) => getStaticTOMLValue(treeOf(text)),
  set(text, path, value) {
    const tree = treeOf(text);
    const sections = sectionsOf(tree.body[0], []);
    const notTable = ({ range }: AST.TOMLNode, key: unknown): Malformed =>
      new Malformed(text, range[0], `"${String(key)}" is not a table`);
    for (const { node, path: at } of sections) {
      const isList = node.type === "TOMLTable" && node.kind === "array";
      if (isList && startsWith(path, at.slice(0, -1))) throw notTable(node, at.at(-2));
    }
    for (const { node, path: at } of sections.flatMap((section) => section.pairs)) {
      if (!startsWith(path, at)) continue;
      if (at.length < path.length) {
        if (node.value.type === "TOMLInlineTable") continue;
        throw notTable(node, at.at(-1));
      }
      if (value === undefined) return remove(text, tree, node);
      const [start, end] = node.value.range;
      const inside = tree.comments.filter(({ range }) => range[0] >= start && range[0] < end);
      const comments = inside.map(({ range }) => text.slice(...range).trimEnd());
      return splice(text, start, end, writeValue(value, text, start, comments));
    }
    return value === undefined ? text : append(text, sections, path, value);
  },
};
