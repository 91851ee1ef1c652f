import { expect, test } from "@jest/globals";
import { build } from "esbuild";
import { fileURLToPath } from "node:url";
import { runInNewContext } from "node:vm";

test("bundled for a browser, it runs without Node's globals", async () => {
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(new URL("predicate.ts", import.meta.url))],
    bundle: true,
    platform: "browser",
    globalName: "where",
    write: false,
  });
  const script = `${outputFiles[0].text}
    where.compilePredicate('battery > 30 && device_id.matches("^p+$")', { whereBytes: 4096 })
      .evaluate({ device: { id: "pp", labels: new Map(), identity: {}, status: { battery: 31 } } }).matched`;
  expect(runInNewContext(script, { TextEncoder, TextDecoder, AbortController, performance })).toBe(true);
});
