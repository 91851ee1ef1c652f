// How each part of a release is built. A builder works in its own empty folder, `work`, and leaves its files in `out`.
import { execFile } from "node:child_process";
import { cpSync, existsSync, readFileSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { filesIn, readJson } from "./project.js";

const HELM = process.env.HELM || "helm";
const PYTHON = process.env.PYTHON || "python3";
const DOCKERFILE = "deploy/Dockerfile";
/** The date of every archived file, so that the same sources give the same bytes. */
const FIXED_DATE = new Date("2020-02-02T00:00:00Z");

/** Gives a program's stdout. A failure's message has all its output. */
export async function output(program, args, { input = "", ...options } = {}) {
  const running = promisify(execFile)(program, args, { maxBuffer: 2 ** 26, ...options });
  running.child.stdin.on("error", () => {}).end(input);
  const { stdout } = await running.catch((cause) => {
    throw new Error(`${cause.message}\n${cause.stdout ?? ""}`.trim(), { cause });
  });
  return stdout.trim();
}

/** The files that git has or would add. Nothing that it ignores, such as a `.env`, gets into a release. */
async function sourceFiles(paths = []) {
  const listed = await output("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard", "--", ...paths]);
  return listed.split("\0").filter((file) => existsSync(file));
}

async function copySources(paths, folder) {
  for (const file of await sourceFiles(paths)) cpSync(file, join(folder, file));
}

async function packNpm(manifest, { work, out, repository }) {
  // npm's trusted publishing takes only a package that names the repository which built it.
  const origin = repository && { repository: { type: "git", url: `git+${repository}.git` } };
  writeFileSync(join(work, "package.json"), `${JSON.stringify({ ...manifest, ...origin }, null, 2)}\n`);
  for (const file of await sourceFiles(["LICEN[CS]E*"])) cpSync(file, join(work, file));
  await output("npm", ["pack", "--dry-run=false", `--pack-destination=${out}`], { cwd: work });
}

async function buildFull(job) {
  const manifest = readJson("package.json");
  await copySources(["README.md", ...manifest.files], job.work);
  cpSync("dist", join(job.work, "dist"), { recursive: true });
  // The scripts are a clone's, and are not in the package.
  await packNpm({ ...manifest, scripts: undefined, devDependencies: undefined }, job);
}

async function buildEdge(job) {
  const { bundleEdge } = await import("./bundle-edge.js");
  await bundleEdge(join(job.work, "dist"));
  cpSync("packages/edge/README.md", join(job.work, "README.md"));
  const { version, engines, license, dependencies } = readJson("package.json");
  // zod is there for the user's devices. Their schemas and types must come from the whole package.
  const shared = { version, engines, license, dependencies: { zod: dependencies.zod } };
  await packNpm({ ...readJson("packages/edge/package.json"), ...shared }, job);
}

async function buildPython({ work, out }) {
  await copySources(["python"], work);
  await output(PYTHON, ["-m", "build", "--outdir", out, "python"], { cwd: work });
}

async function buildChart({ work, out, image }) {
  const source = "deploy/helm/fleetcall";
  await copySources([source], work);
  const chart = join(work, source);
  if (image) {
    const { parseDocument } = await import("yaml");
    const values = parseDocument(readFileSync(join(chart, "values.yaml"), "utf8"));
    values.setIn(["image", "repository"], image);
    // It says that no image is published.
    values.get("image").commentBefore = undefined;
    writeFileSync(join(chart, "values.yaml"), values.toString({ lineWidth: 0 }));
  }
  for (const file of filesIn(chart)) utimesSync(file, FIXED_DATE, FIXED_DATE);
  await output(HELM, ["package", chart, "--destination", work]);
  // Helm's own name for it is that of the npm package.
  const { version } = readJson("package.json");
  cpSync(join(work, `fleetcall-${version}.tgz`), join(out, `fleetcall-chart-${version}.tgz`));
}

async function buildImageContext({ work, out }) {
  const ignored = readFileSync(".dockerignore", "utf8").trim().split("\n");
  const isIgnored = (file) => ignored.some((path) => `${file}/`.startsWith(`${path}/`));
  const files = (await sourceFiles()).filter((file) => file === DOCKERFILE || !isIgnored(file));
  // git writes the same archive everywhere, which the various tars do not. It needs a commit, here on no branch.
  const identity = ["AUTHOR", "COMMITTER"].flatMap((role) => [
    [`GIT_${role}_NAME`, "release"],
    [`GIT_${role}_EMAIL`, ""],
    [`GIT_${role}_DATE`, FIXED_DATE.toISOString()],
  ]);
  const env = { ...process.env, ...Object.fromEntries(identity), GIT_INDEX_FILE: join(work, "index") };
  await output("git", ["update-index", "--add", "-z", "--stdin"], { env, input: files.join("\0") });
  const tree = await output("git", ["write-tree"], { env });
  const commit = await output("git", ["commit-tree", "--no-gpg-sign", "-m", "The image's context", tree], { env });
  const archive = join(out, `fleetcall-image-context-${readJson("package.json").version}.tar.gz`);
  await output("git", ["-c", "tar.umask=022", "archive", "--output", archive, commit]);
}

/** `needs` is a command that must work, and what to do if it does not. `needsSetUp` asks for the packages and dist/. */
export const PARTS = {
  full: { build: buildFull, needsSetUp: () => true },
  edge: { build: buildEdge, needsSetUp: () => true },
  python: {
    build: buildPython,
    needs: {
      command: [PYTHON, ["-c", "import build.__main__"]],
      cure: 'The wheel needs Python with the package "build". Run "pip install build", or name another Python in PYTHON.',
    },
  },
  chart: {
    build: buildChart,
    needsSetUp: ({ image }) => image !== undefined,
    needs: { command: [HELM, ["version"]], cure: "The chart needs Helm. Put it on PATH, or name it in HELM." },
  },
  image: { build: buildImageContext },
};
