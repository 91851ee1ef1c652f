import { stripVTControlCharacters } from "node:util";
import { expect, test } from "@jest/globals";
import fc from "fast-check";
import { formatTable } from "./table.ts";
import { widthOf, wrapText } from "./wrap.ts";

const linesOf = (...args: Parameters<typeof formatTable>) => stripVTControlCharacters(formatTable(...args)).split("\n");

test("any table fits, and has each of its words whole", () => {
  const word = fc.stringMatching(/^[a-z0-9é🙂-]{1,18}$/u);
  const cell = fc.array(word, { maxLength: 6 }).map((words) => words.join(" "));
  const rows = fc.array(fc.array(cell, { maxLength: 7 }), { maxLength: 4 });
  fc.assert(
    fc.property(rows, fc.integer({ min: 40, max: 120 }), fc.boolean(), (cells, width, hasHeadings) => {
      const lines = linesOf(hasHeadings ? [..."ABCDEFG"] : [], cells, width);
      expect(lines.filter((line) => widthOf(line) > width)).toEqual([]);
      const words = (texts: string[]) => texts.flatMap((text) => text.match(/[^\sA-G:]+/g) ?? []).sort();
      expect(words(lines)).toEqual(words(cells.flat()));
    }),
  );
});

test("an empty column goes, and one without room moves beneath its row", () => {
  const rows = [["br-1", "", "device(location:lab-A/*).function(x)", "2 failed"]];
  expect(linesOf(["id", "by", "selector", "outcomes"], rows, 50)).toEqual([
    "ID    OUTCOMES",
    "br-1  2 failed",
    "  selector:  device(location:lab-A/*).function(x)",
  ]);
  expect(linesOf(["id", "by", "selector", "outcomes"], rows, Infinity)[0]).toMatch(/^ID +BY +SELECTOR +OUTCOMES$/);
});

test("an id that is wider than the terminal stays whole", () => {
  expect(linesOf(["id", "state"], [["x".repeat(90), "online"]], 80)).toEqual([
    "ID",
    "x".repeat(90),
    "  state:  online",
  ]);
});

test.each([
  ['Nothing is sent until "fleetcall approve br-1".', 'Nothing is sent until\n"fleetcall approve br-1".'],
  ["To end it: fleetcall release stop-1 --reason done", "To end it:\nfleetcall release stop-1 --reason done"],
  ["  a quoted line that is longer than the terminal", "  a quoted line that is longer than the terminal"],
  ['{"battery":100,"screen":"black","x":1}', '{"battery":100,\n"screen":"black","x":1}'],
])("%s wraps at 30 columns", (text, wrapped) => expect(wrapText(text, 30)).toBe(wrapped));
