import { readFileSync } from "node:fs";
import { expect, test } from "@jest/globals";
import { declareTools } from "../../gateway/tools/catalog.ts";
import { argumentsOf } from "./tool-arguments.ts";

const released = JSON.parse(readFileSync(new URL("fixtures/46cf4df/tools.json", import.meta.url), "utf8"));
const current = argumentsOf(declareTools({ mail: true }));

test.each(Object.keys(released))("the tool %s takes what it took in release 46cf4df, and needs no more", (name) => {
  expect(current[name].properties).toMatchObject(released[name].properties);
  expect(released[name].required).toEqual(expect.arrayContaining(current[name].required));
});
