import { expect, test } from "@jest/globals";
import { DEFAULT_LIMITS } from "../limits.ts";
import { readParams } from "./params.ts";

const read = (paramsJson: string, llmReasoning = "") => readParams({ paramsJson, llmReasoning }, DEFAULT_LIMITS);

test.each([
  ["", "{}"],
  ['{ "a": 1.0, "n": 9007199254740993 }', '{ "a": 1.0, "n": 9007199254740993 }'],
  ['{"llm_reasoning":"why"}', "{}"],
  ['{"a":1.10,"llm_reasoning":"a \\"}, trap","b":[1,{"llm_reasoning":2}]}', '{"a":1.10,"b":[1,{"llm_reasoning":2}]}'],
  ['{"llm_\\u0072easoning":{"x":[1,2]},"a":"llm_reasoning"}', '{"a":"llm_reasoning"}'],
])("%s reaches the handler as %s", (given, sent) => {
  expect(read(given).paramsJson).toBe(sent);
});

test("reasoning inside the params counts unless it is also given beside them", () => {
  expect(read('{"llm_reasoning":"inside"}').reasoning).toBe("inside");
  expect(read('{"llm_reasoning":"inside"}', "beside").reasoning).toBe("beside");
});

test.each(["[1]", "null", "{"])("%s is refused", (given) => {
  expect(() => read(given)).toThrow(expect.objectContaining({ code: "invalid_argument" }));
});
