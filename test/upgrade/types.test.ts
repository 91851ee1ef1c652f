// A program that is typed against a release's declarations compiles against today's.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import ts from "typescript";
import { type Build, current, released } from "./builds.ts";
import { declarationsOf, OPTIONS } from "./surface/declarations.ts";

const PROGRAM = join(current.folder, "released-program.ts");

/** To the compiler, two classes with private members are never alike. */
const withoutInsides = (text: string): string => text.replace(/^ *(private |protected |#private).*;$/gm, "");

/** The errors in `files`, which import `fleetcall` from today's build. `PROGRAM` has the text `program`. */
function errorsIn(files: string[], program: string, edit = (text: string) => text): string[] {
  const paths = Object.fromEntries(Object.entries(declarationsOf(current)).map(([name, file]) => [name, [file]]));
  const options = { ...OPTIONS, paths };
  const host = ts.createCompilerHost(options);
  host.readFile = (file) => {
    if (file === PROGRAM) return program;
    const text = ts.sys.readFile(file);
    if (!file.endsWith(".d.ts") || file.includes("/node_modules/")) return text;
    return file.startsWith(join(current.folder, "dist")) ? edit(withoutInsides(text)) : withoutInsides(text);
  };
  const compiled = ts.createProgram(files, options, host);
  return files
    .flatMap((file) => compiled.getSemanticDiagnostics(compiled.getSourceFile(file)))
    .map((error) => ts.formatDiagnostic(error, host));
}

/** Its examples, and a program that puts today's client wherever its own was expected. */
function errorsOf(release: Build, edit?: (text: string) => string): string[] {
  const folder = join(release.folder, "examples");
  const examples = readdirSync(folder).flatMap((file) => (file.endsWith(".ts") ? join(folder, file) : []));
  const then = JSON.stringify(declarationsOf(release).fleetcall.replace(/\.d\.ts$/, ".js"));
  const program = `import * as now from "fleetcall"; export const then: typeof import(${then}) = now;`;
  return errorsIn([...examples, PROGRAM], program, edit);
}

test.each(released)("programs that are typed against release $version still compile", (release) => {
  expect(errorsOf(release)).toEqual([]);
});

test("they would not if a result changed its type, or the edge lost a function", () => {
  const edit = (text: string) =>
    text.replaceAll("matched: number", "matched: string").replace(/\bdefineDevice\b/g, "x");
  expect(errorsOf(released[0], edit)).toEqual(
    expect.arrayContaining([expect.stringContaining("matched"), expect.stringContaining("defineDevice")]),
  );
});
