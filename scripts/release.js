// `npm run release`: builds all that is shipped into one folder, and publishes nothing. See docs/releasing.md.
import { createHash } from "node:crypto";
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { output, PARTS } from "./release-parts.js";
import { agreedVersion } from "./release-version.js";
import { setUp } from "./setup.js";

const USAGE = `Usage: npm run release -- [--only PART]… [--out FOLDER] [--tag vX.Y.Z] [--repository URL] [--image NAME]
The parts are ${Object.keys(PARTS).join(", ")}. See docs/releasing.md.`;
const SUMS = "SHA256SUMS";
const FLAGS = {
  out: { type: "string" },
  only: { type: "string", multiple: true, default: Object.keys(PARTS) },
  tag: { type: "string" },
  repository: { type: "string" },
  image: { type: "string" },
  help: { type: "boolean" },
};

async function checkTag(tag, version) {
  if (tag !== `v${version}`) throw new Error(`The tag is "${tag}", but the version ${version} needs "v${version}".`);
  const changes = await output("git", ["status", "--porcelain"]);
  if (changes) throw new Error(`A tagged release is built from a commit. Commit or remove these changes:\n${changes}`);
  const tagged = await output("git", ["rev-parse", "--verify", `refs/tags/${tag}^{commit}`]).catch(() => undefined);
  if (tagged && tagged !== (await output("git", ["rev-parse", "HEAD"])))
    throw new Error(`The tag ${tag} is on another commit. Check it out, or set a new version.`);
}

async function checkPart(name) {
  if (!Object.hasOwn(PARTS, name)) throw new Error(`--only takes ${Object.keys(PARTS).join(", ")}; not "${name}".`);
  const { needs } = PARTS[name];
  if (!needs) return;
  await output(...needs.command).catch((cause) => {
    throw new Error(needs.cure, { cause });
  });
}

/** The files of the release that a folder holds. Any other file is refused: it would be lost, or published. */
function earlierReleaseIn(folder) {
  if (existsSync(folder) && !statSync(folder).isDirectory())
    throw new Error(`${folder} is a file. Give --out a folder.`);
  const files = existsSync(folder) ? readdirSync(folder) : [];
  const lines = files.includes(SUMS) ? readFileSync(join(folder, SUMS), "utf8").split("\n") : [];
  const known = [SUMS, ...lines.map((line) => line.split("  ")[1])];
  const other = files.find((file) => file !== SUMS && !(file.startsWith("fleetcall") && known.includes(file)));
  if (other) throw new Error(`${folder} holds ${other}, which is no part of a release. Give --out an empty folder.`);
  return files;
}

function sumsOf(folder) {
  const sumOf = (file) =>
    createHash("sha256")
      .update(readFileSync(join(folder, file)))
      .digest("hex");
  return readdirSync(folder)
    .sort()
    .map((file) => `${sumOf(file)}  ${file}\n`)
    .join("");
}

/** Builds the parts side by side, and waits for all of them even if one fails. */
async function buildParts(names, scratch, options) {
  const needsSetUp = (name) => PARTS[name].needsSetUp?.(options);
  const built = names.some(needsSetUp) && setUp({ types: true });
  const results = await Promise.allSettled(
    names.map(async (name) => {
      if (needsSetUp(name)) await built;
      await PARTS[name].build({ ...options, work: mkdtempSync(join(scratch, `${name}-`)) });
    }),
  );
  const failure = results.find(({ status }) => status === "rejected");
  if (failure) throw failure.reason;
}

async function release({ only, tag, repository, image, ...flags }) {
  const version = agreedVersion();
  const names = [...new Set(only)];
  // npm runs a script at the top of the project, and says where it was typed.
  const folder = flags.out ? resolve(process.env.INIT_CWD ?? ".", flags.out) : resolve("release");
  if (repository !== undefined && !/^https:\/\/\S+(?<!\.git|\/)$/.test(repository))
    throw new Error("--repository takes the address of the repository's web page, such as https://HOST/OWNER/NAME.");
  if (image !== undefined && !/^([a-z\d.-]+(:\d+)?\/)?[a-z\d._/-]+$/.test(image))
    throw new Error("--image takes a name in lower case and with no tag, such as registry.example.com/fleetcall.");
  await output("git", ["ls-files", "--error-unmatch", "package.json"]).catch((cause) => {
    throw new Error("A release is built in a git clone, since git tells which files belong to it.", { cause });
  });
  if (tag !== undefined) await checkTag(tag, version);
  const earlier = earlierReleaseIn(folder);
  for (const name of names) await checkPart(name);

  const scratch = mkdtempSync(join(tmpdir(), "fleetcall-release-"));
  process.once("exit", () => rmSync(scratch, { recursive: true, force: true }));
  const out = join(scratch, "out");
  mkdirSync(out);
  await buildParts(names, scratch, { out, repository, image });
  const sums = sumsOf(out);
  writeFileSync(join(out, SUMS), sums);
  // Only now, so that a build that fails leaves the earlier release whole.
  for (const file of earlier) rmSync(join(folder, file));
  const gone = earlier.filter((file) => !existsSync(join(out, file)));
  if (gone.length > 0) console.error(`Removed from the earlier release: ${gone.join(", ")}.`);
  cpSync(out, folder, { recursive: true });
  process.stdout.write(sums);
  console.error(`fleetcall ${version} is in ${folder}. Nothing was published.`);
}

try {
  const { help, ...flags } = parseArgs({ options: FLAGS }).values;
  if (help) console.log(USAGE);
  else await release(flags);
} catch (error) {
  console.error(error.message);
  process.exit(1);
}
