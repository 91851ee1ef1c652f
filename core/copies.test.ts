import { expect, test } from "@jest/globals";
import { recogniseCopies } from "./copies.ts";

function copyOf(name: string) {
  class Thing {}
  recogniseCopies(Thing, name);
  return Thing;
}

test("a class accepts the instances of its copies, and nothing else", () => {
  const [One, Two, Other] = [copyOf("Thing"), copyOf("Thing"), copyOf("Other")];
  expect(new Two() instanceof One).toBe(true);
  expect([new Other(), { ...new Two() }, null, undefined, "text"].filter((value) => value instanceof One)).toEqual([]);
});

test("a subclass accepts only its own instances", () => {
  const Parent = copyOf("Thing");
  class Child extends Parent {}
  expect([new Child() instanceof Parent, new Child() instanceof Child]).toEqual([true, true]);
  expect(new Parent() instanceof Child).toBe(false);
});
