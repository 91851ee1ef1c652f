import { expect, test } from "@jest/globals";
import { csvLine } from "./csv.ts";

test("values keep their meaning", () => {
  expect(csvLine(["a", 'say "hi", twice', "", null, -2.5, 2n ** 70n, true, { a: [1] }, "two\nlines"])).toBe(
    'a,"say ""hi"", twice","",,-2.5,1180591620717411303424,true,"{""a"":[1]}","two\nlines"',
  );
});

test.each([
  ["=1+1", "'=1+1"],
  ["+1", "'+1"],
  ["-2+3", "'-2+3"],
  ["@SUM(A1)", "'@SUM(A1)"],
  ["  =A1", "'  =A1"],
  ["\t=A1", `"'\t'=A1"`],
  ["＝A1", "'＝A1"],
  ["x;=A1", `"x;'=A1"`],
  ['x",=A1', '"x"",=A1"'],
])("the text %j does not become a formula", (text, line) => {
  expect(csvLine([text])).toBe(line);
});
