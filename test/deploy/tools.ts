import { execFile } from "node:child_process";
import { parseAllDocuments } from "yaml";

export const CHART = "deploy/helm/fleetcall";

/** `HELM` names another Helm than the one that `npm run test:deploy` installs. */
export const HELM = process.env.HELM || "helm";

export const ROUTES = {
  enabled: true,
  parentRefs: [{ name: "edge" }],
  apiHostname: "api.example.com",
  gatewayHostname: "fleet.example.com",
};

/** Runs a program and gives its output. A failure's message has that too. */
export function run(
  program: string,
  args: string[],
  { input = "", ...options }: { input?: string; env?; cwd?: string } = {},
) {
  return new Promise<string>((done, fail) => {
    const child = execFile(program, args, { maxBuffer: 2 ** 26, ...options }, (error, stdout) =>
      error ? fail(new Error(`${error.message}\n${stdout}`)) : done(stdout),
    );
    child.stdin.on("error", () => {}).end(input);
  });
}

const objectsIn = (text: string) => parseAllDocuments(text).flatMap((document) => document.toJS() ?? []);

/** Renders the release `test` without a cluster. */
export async function render(values: object = {}, namespace = "fleet", ...flags: string[]) {
  const args = ["template", "test", CHART, "--namespace", namespace, "--values", "-", ...flags];
  const text = await run(HELM, args, { input: JSON.stringify({ allowNewSecrets: true, ...values }) });
  return { text, objects: objectsIn(text) };
}
