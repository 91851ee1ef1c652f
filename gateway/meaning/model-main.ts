// The process that runs the model, from the installation that its argument names. It ends when its parent does.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { messageOf } from "../../core/errors.ts";
import type { Reply } from "./model.ts";
import { checkModelFile, MODEL_FILES, MODEL_FOLDER, RUNTIME } from "./pins.ts";

type Extractor = (text: string, options: object) => Promise<{ data: Float32Array }>;

/** The part of the runtime that is used. The package is no dependency, so its own types are not at hand. */
interface Runtime {
  env: { version: string };
  pipeline(task: string, model: string, options: object): Promise<Extractor>;
}

async function load(folder: string): Promise<Extractor> {
  for (const file of MODEL_FILES) checkModelFile(file, readFileSync(join(folder, MODEL_FOLDER, file.path)));
  const runtime = createRequire(join(folder, "package.json"))(RUNTIME.name) as Runtime;
  if (runtime.env.version !== RUNTIME.version)
    throw new Error(`its runtime has the version ${runtime.env.version}, not ${RUNTIME.version}`);
  Object.assign(runtime.env, { allowRemoteModels: false, useFSCache: false, localModelPath: folder });
  // More threads gain little on short texts, and would take cores from the host.
  const session_options = { intraOpNumThreads: 1, interOpNumThreads: 1 };
  return runtime.pipeline("feature-extraction", MODEL_FOLDER, { dtype: "q8", session_options });
}

let loading: Promise<Extractor> | undefined;

async function answer(texts: string[]): Promise<Reply> {
  try {
    const extract = await (loading ??= load(process.argv[2]!));
    const vectors = [];
    // One at a time: in a batch, the quantised model gives a text a vector that depends on its neighbours.
    for (const text of texts) vectors.push((await extract(text, { pooling: "mean", normalize: true })).data);
    return { vectors };
  } catch (error) {
    return { error: messageOf(error).split("\n")[0]! };
  }
}

let last = Promise.resolve();
process.on("message", (texts: string[]) => {
  last = last.then(async () => void process.send!(await answer(texts)));
});
process.on("disconnect", () => process.exit());
