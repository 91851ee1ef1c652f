// The figures of docs/interests.md, measured with the real model.
import { readFileSync } from "node:fs";
import { afterAll, expect, test } from "@jest/globals";
import { THRESHOLDS } from "../../gateway/meaning/interests.ts";
import { Model } from "../../gateway/meaning/model.ts";
import { HELD_OUT } from "./held-out.ts";
import { realInstallation } from "../../scripts/embedding-model.js";
import { bestThreshold, METHODS, pushFigures, rankFigures, scorePairs } from "./measure.ts";
import { TUNING } from "./tuning.ts";

/** The quantised model's scores differ a little between processors. */
const TOLERANCE = 0.03;
const model = new Model(realInstallation());
const page = readFileSync("docs/interests.md", "utf8");
afterAll(() => model.close());

test("the parts share no interest and no message, and every label names an interest", () => {
  const parts = [TUNING, HELD_OUT];
  const all = parts.flatMap(({ interests, messages }) => [
    ...Object.values(interests),
    ...messages.map(([, body]) => JSON.stringify(body)),
  ]);
  expect(new Set(all).size).toBe(all.length);
  for (const { interests, messages } of parts) {
    const labels = messages.flatMap(([keys]) => keys.split(" ").filter(Boolean));
    expect(new Set(labels)).toEqual(new Set(Object.keys(interests)));
    expect(page).toContain(`${messages.length} messages and ${Object.keys(interests).length} interests`);
  }
  expect(HELD_OUT.messages.length).toBeGreaterThanOrEqual(150);
});

test("the thresholds are as good on the tuning part as the best ones", async () => {
  const pairs = await scorePairs(TUNING, model);
  for (const method of METHODS) {
    const best = bestThreshold(pairs, method);
    process.stderr.write(`The best threshold for ${method} on the tuning part is ${best}.\n`);
    const [chosen, ideal] = [THRESHOLDS[method], best].map((threshold) => pushFigures(pairs, method, threshold).f1);
    expect(ideal - chosen).toBeLessThanOrEqual(TOLERANCE);
    expect(page).toContain(`${THRESHOLDS[method]} for ${method}`);
  }
});

test("the documented figures are those of the held-out part", async () => {
  const pairs = await scorePairs(HELD_OUT, model);
  const rows = METHODS.flatMap((method) => [
    { use: "--interests", method, ...pushFigures(pairs, method, THRESHOLDS[method]) },
    { use: "--about", method, ...rankFigures(pairs, method) },
  ]);
  for (const { use, method, precision, recall } of rows)
    process.stderr.write(`${use} by ${method}: precision ${precision.toFixed(2)}, recall ${recall.toFixed(2)}\n`);
  for (const { use, method, precision, recall } of rows) {
    const row = new RegExp(`^\\| \`${use}\`[^|]*\\| ${method} +\\| ([\\d.]+) +\\| ([\\d.]+) `, "m").exec(page);
    expect(Math.abs(Number(row[1]) - precision)).toBeLessThanOrEqual(TOLERANCE);
    expect(Math.abs(Number(row[2]) - recall)).toBeLessThanOrEqual(TOLERANCE);
  }
});
