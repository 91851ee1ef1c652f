import { accessSync, constants, statSync } from "node:fs";
import { delimiter, resolve } from "node:path";
import { quote } from "../../core/errors.ts";
import { namesIn } from "../../edge-agent/drivers/commands/templates.ts";

const ENDINGS = process.platform === "win32" ? ["", ".exe", ".com"] : [""];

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
  const kinds = (isPath ? [""] : searched.split(delimiter)).flatMap((place) =>
    ENDINGS.map((ending) => kindOf(resolve(within, place, program + ending))),
  );
  if (kinds.includes("program")) return undefined;
  const cannot = (why: string): [string, string] => ["run", `Cannot run ${quote(program, 300)}: ${why}.`];
  if (kinds.includes("file")) return cannot('it is not executable. Mend that with "chmod +x"');
  if (/\S\s+\S/.test(program))
    return cannot("no shell splits it into words. Put a comma between the program and each argument, as in [df, -h]");
  if (isPath) return cannot("there is no such file");
  const beside =
    kindOf(resolve(within, program)) === "program" ? `. For the file in its folder, write ./${program}` : "";
  return cannot(`it is not installed, or not on PATH${beside}`);
}
