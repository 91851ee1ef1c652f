import { expect, test } from "@jest/globals";
import fc from "fast-check";
import { chatParts } from "./chat-text.ts";

test("parts fit, lose nothing, and neither name anyone nor close a fence", () => {
  const pieces = fc.array(fc.constantFrom("`", "```", "@here", "word ", "\n", "😀", "x"), {
    minLength: 1,
    maxLength: 400,
    size: "max",
  });
  const holds = (given: string[]) => {
    const parts = chatParts(given.join(""), 100);
    for (const part of parts) {
      expect(part.length).toBeLessThanOrEqual(100 - "```\n\n```".length);
      expect(part).not.toMatch(/``|@\w|\p{Cs}/u);
    }
    const whole = parts.map((part) => part.replace(/^\(\d+\/\d+\)\n/, "")).join("");
    expect(whole.replaceAll("\u200b", "")).toBe(given.join(""));
  };
  fc.assert(fc.property(pieces, holds), { seed: 11, numRuns: 100 });
});
