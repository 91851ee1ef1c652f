import { accessSync, constants, readFileSync, statSync } from "node:fs";
import { delimiter, resolve } from "node:path";
import { quote } from "../../core/errors.ts";
import { namesIn, withParams } from "../../edge-agent/drivers/commands/templates.ts";

const ENDINGS = process.platform === "win32" ? ["", ".exe", ".com"] : [""];
const LARGEST_SCRIPT = 256 * 1024;
const SHELL_WORDS = ["|", "||", "&&", ">", ">>", "2>&1"];

function kindOf(path: string): "folder" | "program" | "file" | undefined {
  let kind: "file" | undefined;
  try {
    if (statSync(path).isDirectory()) return "folder";
    kind = "file";
    accessSync(path, constants.X_OK);
    return "program";
  } catch {
    return kind;
  }
}

/** The kernel takes the carriage return for a part of the interpreter's name. */
function hasWindowsShebang(path: string): boolean {
  try {
    return statSync(path).size < LARGEST_SCRIPT && /^#![^\n]*\r\n/.test(readFileSync(path, "latin1"));
  } catch {
    return false;
  }
}

/** Why an argument will not do what it seems to, if it will not. `params` are the names of the function's params. */
export function argumentProblemOf(argument: string, params: readonly string[]): string | undefined {
  if (SHELL_WORDS.includes(argument))
    return `No shell reads ${quote(argument)}, so the program gets it as an argument. For a shell, write [sh, -c, "…"].`;
  const rest = withParams(argument, {});
  const name = params.find((each) => rest.includes(`{${each}}`) && !rest.includes(`\${${each}}`));
  return name && `${quote(argument)} is passed as it is. For the param, write {{${name}}}.`;
}

/** Why a command could not be started now, with the key that is at fault. Nothing is run to find out. */
export function startProblemOf(
  { run, env, cwd }: { run: string[]; env: Record<string, string>; cwd: string },
  folder: string,
): [key: string, problem: string] | undefined {
  const [program = ""] = run;
  const within = resolve(folder, cwd);
  if (kindOf(within) !== "folder") return ["cwd", `The folder ${quote(within, 300)} is missing.`];
  const searched = env.PATH ?? process.env.PATH;
  if (searched === undefined || namesIn(searched).length > 0) return undefined;
  const isPath = /^\S*[\\/]/.test(program);
  const paths = (isPath ? [""] : searched.split(delimiter)).flatMap((place) =>
    ENDINGS.map((ending) => resolve(within, place, program + ending)),
  );
  const kinds = paths.map(kindOf);
  const cannot = (why: string): [string, string] => ["run", `Cannot run ${quote(program, 300)}: ${why}.`];
  const found = paths[kinds.indexOf("program")];
  if (found) return hasWindowsShebang(found) ? cannot("it has Windows line ends. Save it with LF") : undefined;
  if (kinds.includes("file")) return cannot('it is not executable. Mend that with "chmod +x"');
  if (/\S\s+\S/.test(program))
    return cannot("no shell splits it into words. Put a comma between the program and each argument, as in [df, -h]");
  if (isPath) return cannot("there is no such file");
  const beside =
    kindOf(resolve(within, program)) === "program" ? `. For the file in its folder, write ./${program}` : "";
  return cannot(`it is not installed, or not on PATH${beside}`);
}
