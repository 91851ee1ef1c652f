import { expect, test } from "@jest/globals";
import fc from "fast-check";
import { stringifyJson } from "../../core/json.ts";
import { targetPage, withOutcomes } from "./groups.ts";
import { ANSWER_TOKENS, clip, fit, textPiece, tokensOf } from "./size.ts";

test("counts dense and non-Latin text as a token a byte", () => {
  expect(["0A1B", "жж", "漢字", "😀"].map((text) => tokensOf(text) - tokensOf(""))).toEqual([4, 4, 6, 4]);
});

test("clips any value to its budget, and marks it if anything is missing", () => {
  const property = fc.property(
    fc.jsonValue({ stringUnit: "binary" }),
    fc.integer({ min: 10, max: 400 }),
    (one, budget) => {
      const value = { few: one, many: Array(5).fill(one), text: stringifyJson(one) };
      const clipped = clip(value, budget);
      expect(tokensOf(clipped)).toBeLessThanOrEqual(budget);
      if (clipped !== value) expect(stringifyJson(clipped)).toContain("[cut");
    },
  );
  fc.assert(property, { seed: 3, numRuns: 200 });
});

test("keeps the small parts of an answer whole beside a large one", () => {
  const answer = fit({ result: { log: "漢".repeat(100_000), id: 2n ** 63n }, success: true }, "Ask again.");
  expect(tokensOf(answer)).toBeLessThanOrEqual(ANSWER_TOKENS);
  expect(answer).toMatchObject({
    success: true,
    result: { id: 2n ** 63n },
    cut: expect.stringContaining("Ask again."),
  });
});

test("gives a text in pieces that join up and split no character", () => {
  const value = { text: 'a😀"\\'.repeat(5000) };
  let whole = "";
  for (let offset = 0; offset !== null;) {
    const piece = textPiece(value, offset);
    expect(tokensOf(piece)).toBeLessThanOrEqual(ANSWER_TOKENS);
    expect(piece.text.isWellFormed()).toBe(true);
    whole += piece.text;
    offset = piece.next_text_offset;
  }
  expect(JSON.parse(whole)).toEqual(value);
});

const failure = (serial) => ({
  device_id: `d-${serial}`,
  function: "stop",
  outcome: "failed",
  error: { code: "invoke_failed", message: `fault ${serial} `.repeat(serial % 7 === 0 ? 300 : 1) },
});
const errors = Array.from({ length: 400 }, (_, serial) => failure(serial));

test("shows failures first and still the commonest success, when every failure differs", () => {
  const results = errors.map(({ device_id }) => ({ device_id: `ok-${device_id}`, function: "stop", result: true }));
  const answer = withOutcomes({ correlation_id: "br-1" }, { errors }, { results });
  expect(tokensOf(answer)).toBeLessThanOrEqual(ANSWER_TOKENS);
  expect(answer.groups[0]).toMatchObject({ outcome: "failed", devices: ["d-0"] });
  expect(answer.groups.at(-1)).toMatchObject({ outcome: "succeeded", count: 400, result: true });
  expect(answer.groups.length + answer.more_groups).toBe(401);
});

test("names every target once over the pages", () => {
  const named = [];
  for (let offset = 0; offset !== null;) {
    const page = targetPage({}, errors, offset);
    expect(tokensOf(page)).toBeLessThanOrEqual(ANSWER_TOKENS);
    named.push(...page.groups.flatMap(({ devices }) => devices));
    offset = page.next_offset;
  }
  expect(named).toEqual(errors.map(({ device_id }) => device_id));
});
