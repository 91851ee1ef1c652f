import { execFile } from "node:child_process";
import { resolve } from "node:path";
import { parseAllDocuments } from "yaml";

export const CHART = "deploy/helm/fleetcall";

/** Runs a program, or one that `npm run test:deploy` has built, and gives its output. A failure's message has that too. */
export function run(
  program: string,
  args: string[],
  { input = "", ...options }: { input?: string; env?; cwd?: string } = {},
) {
  const path = ["helm", "grpcurl", "check"].includes(program) ? resolve(".cache/deploy-tools", program) : program;
  return new Promise<string>((done, fail) => {
    const child = execFile(path, args, { maxBuffer: 2 ** 26, ...options }, (error, stdout) =>
      error ? fail(new Error(`${error.message}\n${stdout}`)) : done(stdout),
    );
    child.stdin.on("error", () => {}).end(input);
  });
}

export async function render(values: object = {}) {
  const args = ["template", "test", CHART, "--namespace", "fleet", "--values", "-"];
  const text = await run("helm", args, { input: JSON.stringify(values) });
  return { text, objects: parseAllDocuments(text).map((document) => document.toJS()) };
}
