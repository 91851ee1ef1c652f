import { expect, test } from "@jest/globals";
import { passagesOf, textOf } from "./passages.ts";
import { topicsOf } from "./topics.ts";
import { bm25, overlap, termsOf } from "./words.ts";

test("interests are split into topics, and bad ones are refused", () => {
  expect(topicsOf("database migrations; DNS,\n, and security reviews")).toEqual([
    "database migrations",
    "DNS",
    "security reviews",
  ]);
  expect(() => topicsOf(" , ?")).toThrow("in words");
  expect(() => topicsOf("x".repeat(1001))).toThrow("1000 characters");
  expect(() => topicsOf("x,".repeat(33))).toThrow("32 topics");
});

test("data is read as its keys and values, however large or deep", () => {
  const data = { diskUsage: { used_percent: 93n }, hosts: ["a", null] };
  expect(textOf({ data } as never)).toBe("disk Usage:\nused percent: 93\nhosts:\na");
  expect(textOf({ data: Array(100_000).fill(1) }).length).toBeLessThan(10_000);
  expect(textOf({ data: JSON.parse(`${"[".repeat(2000)}${"]".repeat(2000)}`) })).toBe("");
});

test("a long text gives whole sentences from its start, middle and end", () => {
  const text = Array.from({ length: 2000 }, (_, at) => `This is sentence ${at}.`).join(" ");
  const passages = passagesOf(text, 3);
  expect(passages).toEqual([
    expect.stringMatching(/^This is sentence 0\..*\.$/),
    expect.stringMatching(/^This .*sentence 10\d\d\..*\.$/),
    expect.stringMatching(/sentence 1999\.$/),
  ]);
  expect(passagesOf(text, Infinity).join(" ")).toBe(text);
  expect(passagesOf(`x${"😀".repeat(400)}`, 9).join(" ")).not.toMatch(/\p{Surrogate}/u);
  expect(passagesOf(" \n", 3)).toEqual([]);
});

test("words match by stem, without stop words, case or accents", () => {
  expect(termsOf("We're MIGRATING the café's `tables`")).toEqual(["migrat", "cafe", "tabl"]);
  expect(overlap(["lunch", "database migrations"], "It migrated")).toBe(0.5);
  expect(overlap(["the database"], "the lunch")).toBe(0);
  expect(["pizza for lunch", "Ask IT"].map((text) => overlap(["databases", "IT"], text))).toEqual([0, 1]);
  expect(["数据库迁移失败了", "今天中午吃什么"].map((text) => overlap(["数据库"], text))).toEqual([1, 0]);
});

test("BM25 prefers rare words and short texts", async () => {
  const [rare, short, long, none] = await bm25("pump leaks", [
    "valve leaking",
    "pump started",
    "pump started early today",
    "lunch",
  ]);
  expect([rare > short, short > long, long > 0, none]).toEqual([true, true, true, 0]);
});
