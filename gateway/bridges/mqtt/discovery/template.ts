// The common forms of Home Assistant's Jinja templates. Anyone who can publish can supply one, so a template is parsed
// into a fixed set of operations on one message, and is never run as code.
import { quote } from "../../../../core/errors.ts";
import { isJsonObject, type JsonValue, stringifyJson } from "../../../../core/json.ts";

const LONGEST = 2000;
const TAG = /\{\{-?(.*?)-?\}\}|\{%-?(.*?)-?%\}/gs;
const TOKEN = /\s*('[^'\\]*'|"[^"\\]*"|\d+(?:\.\d+)?|[A-Za-z_]\w*|[=!<>]=|\S)/gy;

export interface TemplateInput {
  value(): JsonValue;
  /** Nothing if the message is not JSON. */
  json(): JsonValue | undefined;
}

/**
 * Gives nothing if a field that it reads is missing, even where Jinja would give a default: `default('OFF')` must not
 * let a message about something else confirm a command.
 */
export type Template = (input: TemplateInput) => JsonValue | undefined;

/** A value as Jinja prints it. */
export function render(value: JsonValue): string {
  if (typeof value === "boolean") return value ? "True" : "False";
  return value === null ? "None" : typeof value === "string" ? value : stringifyJson(value);
}

function numberOf(value: JsonValue): number | undefined {
  const number = typeof value === "object" || (typeof value === "string" && value.trim() === "") ? NaN : Number(value);
  return Number.isFinite(number) ? number : undefined;
}

type Operation = (value: JsonValue, other: JsonValue) => JsonValue | undefined;

const numeric =
  (operate: (number: number, other: number) => number | boolean): Operation =>
  (value, other) => {
    const number = numberOf(value);
    const result = number === undefined ? NaN : operate(number, numberOf(other) ?? 0);
    return typeof result === "boolean" || Number.isFinite(result) ? result : undefined;
  };

const operations = (all: Record<string, Operation>): Map<string, Operation> => new Map(Object.entries(all));

const FILTERS = operations({
  default: (value) => value,
  is_defined: (value) => value,
  string: render,
  lower: (value) => render(value).toLowerCase(),
  upper: (value) => render(value).toUpperCase(),
  trim: (value) => render(value).trim(),
  tojson: (value) => stringifyJson(value),
  float: numeric((number) => number),
  int: numeric(Math.trunc),
  abs: numeric(Math.abs),
  round: numeric((number, digits) => Math.round(number * 10 ** digits) / 10 ** digits),
});

/** From the loosest to the tightest. */
const OPERATORS = [
  operations({
    "==": (value, other) => value === other,
    "!=": (value, other) => value !== other,
    "<": numeric((number, other) => number < other),
    ">": numeric((number, other) => number > other),
    "<=": numeric((number, other) => number <= other),
    ">=": numeric((number, other) => number >= other),
  }),
  operations({ "+": numeric((number, other) => number + other), "-": numeric((number, other) => number - other) }),
  operations({ "*": numeric((number, other) => number * other), "/": numeric((number, other) => number / other) }),
];

const WORDS = new Map<string, JsonValue>(Object.entries({ true: true, false: false, none: null }));

const member: Operation = (value, key) => {
  if (Array.isArray(value)) return typeof key === "number" ? value[key] : undefined;
  return isJsonObject(value) && typeof key === "string" && Object.hasOwn(value, key) ? value[key] : undefined;
};

const constant =
  (value: JsonValue): Template =>
  () =>
    value;

const applied =
  (operation: Operation, left: Template, right = constant(null)): Template =>
  (input) => {
    const [value, other] = [left(input), right(input)];
    return value === undefined || other === undefined ? undefined : operation(value, other);
  };

const chosen =
  (condition: Template, yes: Template, no: Template): Template =>
  (input) => {
    const holds = condition(input);
    return holds === undefined ? undefined : (holds ? yes : no)(input);
  };

class Unsupported extends Error {}

/** Parses what stands in one tag. */
class Expression {
  private readonly tokens: string[];

  constructor(text: string) {
    this.tokens = Array.from(text.matchAll(TOKEN), ([, token]) => token!);
  }

  take(token: string): boolean {
    return this.tokens[0] === token && this.tokens.shift() !== undefined;
  }

  whole(): Template {
    const template = this.conditional();
    if (this.tokens.length > 0) throw new Unsupported(this.tokens[0]);
    return template;
  }

  private next(): string {
    const token = this.tokens.shift();
    if (token === undefined) throw new Unsupported("an unfinished expression");
    return token;
  }

  private expect(token: string): void {
    if (!this.take(token)) throw new Unsupported(this.next());
  }

  private conditional(): Template {
    const yes = this.binary(0);
    if (!this.take("if")) return yes;
    const condition = this.binary(0);
    return chosen(condition, yes, this.take("else") ? this.conditional() : () => undefined);
  }

  private binary(level: number): Template {
    const operators = OPERATORS[level];
    if (!operators) return this.suffixed();
    let left = this.binary(level + 1);
    for (let operation; (operation = operators.get(this.tokens[0] ?? ""));) {
      this.next();
      left = applied(operation, left, this.binary(level + 1));
    }
    return left;
  }

  private suffixed(): Template {
    for (let template = this.atom(); ;) {
      if (this.take("[")) {
        template = applied(member, template, this.conditional());
        this.expect("]");
      } else if (this.take(".")) {
        const name = this.next();
        const isCall = this.tokens[0] === "(";
        if (isCall && name !== "get") template = this.filter(name, template);
        else
          template = applied(
            member,
            template,
            isCall ? this.arguments()[0] : constant(/^\d+$/.test(name) ? Number(name) : name),
          );
      } else if (this.take("|")) template = this.filter(this.next(), template);
      else if (this.take("is")) {
        this.expect("defined");
        template = applied(() => true, template);
      } else return template;
    }
  }

  private filter(name: string, input: Template, given = this.arguments()): Template {
    const operation = FILTERS.get(name);
    // The second argument of `int` is a base, and that of `round` a method.
    if (!operation || (given.length > 1 && name !== "default")) throw new Unsupported(name);
    return applied(operation, input, given[0]);
  }

  private arguments(): Template[] {
    const given: Template[] = [];
    if (!this.take("(") || this.take(")")) return given;
    do given.push(this.conditional());
    while (this.take(","));
    this.expect(")");
    return given;
  }

  private atom(): Template {
    const token = this.next();
    if (token === "value") return (input) => input.value();
    if (token === "value_json") return (input) => input.json();
    if (/^['"]./s.test(token)) return constant(token.slice(1, -1));
    if (/^\d/.test(token)) return constant(Number(token));
    if (WORDS.has(token.toLowerCase())) return constant(WORDS.get(token.toLowerCase())!);
    if (token === "-")
      return applied(
        numeric((number) => -number),
        this.atom(),
      );
    if (token === "float" || token === "int") {
      const [input = () => undefined, ...rest] = this.arguments();
      return this.filter(token, input, rest);
    }
    if (token !== "(") throw new Unsupported(token);
    const inner = this.conditional();
    this.expect(")");
    return inner;
  }
}

type Piece = { text: string } | { output: string } | { statement: string };

function piecesOf(source: string): Piece[] {
  const pieces: Piece[] = [];
  const addText = (text: string): void => {
    if (/\{[{%#]/.test(text)) throw new Unsupported(/\{[{%#]/.exec(text)![0]);
    if (text !== "") pieces.push({ text });
  };
  let from = 0;
  for (const { 0: tag, 1: output, 2: statement, index } of source.matchAll(TAG)) {
    addText(source.slice(from, index));
    pieces.push(output === undefined ? { statement: statement!.trim() } : { output });
    from = index + tag.length;
  }
  addText(source.slice(from));
  return pieces;
}

/** Takes pieces up to the next `elif`, `else` or `endif`. One expression by itself keeps its type. */
function sequence(pieces: Piece[]): Template {
  const parts: Template[] = [];
  for (let piece; (piece = pieces[0]) && !("statement" in piece && /^(elif\b|else$|endif$)/.test(piece.statement));) {
    pieces.shift();
    if ("text" in piece) parts.push(constant(piece.text));
    else parts.push("output" in piece ? new Expression(piece.output).whole() : branches(piece.statement, "if", pieces));
  }
  if (parts.length === 1) return parts[0]!;
  return (input) => {
    const values = parts.map((part) => part(input));
    return values.includes(undefined) ? undefined : values.map((value) => render(value!)).join("");
  };
}

function branches(statement: string, keyword: "if" | "elif", pieces: Piece[]): Template {
  const head = new Expression(statement);
  if (!head.take(keyword)) throw new Unsupported(statement.split(/\s/)[0]);
  const [condition, yes] = [head.whole(), sequence(pieces)];
  const nextStatement = (): string => (pieces.shift() as { statement: string } | undefined)?.statement ?? "";
  let next = nextStatement();
  if (next.startsWith("elif")) return chosen(condition, yes, branches(next, "elif", pieces));
  let no: Template = () => undefined;
  if (next === "else") [no, next] = [sequence(pieces), nextStatement()];
  if (next !== "endif") throw new Unsupported("an if without its endif");
  return chosen(condition, yes, no);
}

/** Throws for a template that is not of the supported forms. */
export function parseTemplate(source: string): Template {
  if (source.length > LONGEST) throw new Error(`Its template is longer than ${LONGEST} characters.`);
  try {
    const pieces = piecesOf(source.trim());
    const template = sequence(pieces);
    if (pieces.length > 0) throw new Unsupported("a statement without its if");
    return (input) => {
      const value = template(input);
      return typeof value === "string" ? value.trim() : value;
    };
  } catch (cause) {
    if (!(cause instanceof Unsupported)) throw cause;
    throw new Error(`Its template ${quote(source)} has ${quote(cause.message)}, which is not supported.`, { cause });
  }
}
