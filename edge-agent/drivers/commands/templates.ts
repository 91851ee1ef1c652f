// How params get into a command: as text inside its arguments and variables, where the file says "{{name}}".
import { stringifyJson } from "../../../core/json.ts";
import type { Issue } from "../../schema/types.ts";

const PLACE = /\{\{\s*([\w-]+)\s*\}\}/g;
const INTERPRETER = /(^|\/)((ba|da|z|k|a|c|tc|fi)?sh|su|python[\d.]*|node|perl|ruby|php|pwsh|powershell)(\.exe)?$/;
const CODE_FOLLOWS = /^(-[A-Za-z]*[ceE]|-[pr]|--eval|--command|-Command)$/;

type Params = Record<string, unknown>;

export const namesIn = (template: string): string[] => Array.from(template.matchAll(PLACE), ([, name]) => name!);

/** Why params must not go into this argument, if there is a reason. */
export function dangerAt(argv: readonly string[], at: number): string | undefined {
  const template = argv[at]!;
  if (namesIn(template).length === 0) return undefined;
  if (at === 0) return "A param cannot choose the program.";
  if (/^(-|--[\w-]*)\{\{/.test(template)) return 'A param cannot choose an option. Write "--name={{param}}".';
  const flagAt = argv.slice(0, at).findLastIndex((word) => CODE_FOLLOWS.test(word));
  const isCode = flagAt >= 0 && argv.slice(flagAt + 1, at).every((word) => word.startsWith("-"));
  if (isCode && argv.slice(0, flagAt).some((word) => INTERPRETER.test(word))) {
    return 'A param inside a script would be run as code. Pass it as a later argument, or in "env".';
  }
  return undefined;
}

const valueOf = (params: Params, name: string): unknown => (Object.hasOwn(params, name) ? params[name] : undefined);
const textOf = (value: unknown): string => (typeof value === "string" ? value : stringifyJson(value));

/** Whether a template is one place and nothing else. */
export const isOnePlace = (template: string): boolean =>
  namesIn(template).length === 1 && template.replace(PLACE, "") === "";

export const withParams = (template: string, params: Params): string =>
  template.replace(PLACE, (_, name: string) => textOf(valueOf(params, name)));

/** Nothing if one of its params is absent, and one text for each member if it is a list and nothing else. */
function filled(template: string, params: Params): string[] {
  const values = namesIn(template).map((name) => valueOf(params, name));
  if (values.some((value) => value === undefined || value === null)) return [];
  if (isOnePlace(template) && Array.isArray(values[0])) return values[0].map(textOf);
  return [withParams(template, params)];
}

export interface Filled {
  argv: string[];
  env: Record<string, string | undefined>;
  issues: Issue[];
}

/** `isNumeric` says which params are declared as numbers. Only those may start an argument with a minus sign. */
export function fill(
  argv: readonly string[],
  env: Readonly<Record<string, string>>,
  params: Params,
  isNumeric: (name: string) => boolean = () => false,
): Filled {
  const issues: Issue[] = [];
  const holdsNumbers = (name: string): boolean =>
    isNumeric(name) && [valueOf(params, name)].flat().every((item) => ["number", "bigint"].includes(typeof item));
  const checked = (template: string, texts: string[], mayBeOption: boolean): string[] => {
    const path = namesIn(template).slice(0, 1);
    if (texts.some((text) => text.includes("\0"))) issues.push({ path, message: "cannot hold a NUL character" });
    const isSigned = !/^[-+]/.test(template) && texts.some((text) => /^[-+]/.test(text));
    if (mayBeOption && isSigned && !namesIn(template).every(holdsNumbers)) {
      issues.push({ path, message: 'cannot start with "-" or "+", since the command would take it for an option' });
    }
    return texts;
  };
  const variable = (template: string): string | undefined =>
    filled(template, params).length === 0 ? undefined : checked(template, [withParams(template, params)], false)[0];
  return {
    argv: argv.flatMap((template, at) =>
      checked(template, filled(template, params), !argv.slice(0, at).includes("--")),
    ),
    env: Object.fromEntries(Object.entries(env).map(([name, template]) => [name, variable(template)])),
    issues,
  };
}
