import { expect, test } from "@jest/globals";
import { halvesOf, termOf, toggleTerm, typing, withName } from "./selector-text.ts";

test.each([
  ["device(*)", "type:robot", "device(type:robot)"],
  ["device(type:robot)", "type:robot", "device(*)"],
  ['device(a:[x,y], b:"1, (2)")', "c:3", 'device(a:[x,y], b:"1, (2)", c:3)'],
  ["device(a:1).function(*)", termOf("note", 'a "b"*'), 'device(a:1).function(note:"a \\"b\\"\\*")'],
])("a facet changes %s", (selector, term, changed) => {
  expect(toggleTerm(selector, term)).toBe(changed);
  expect(toggleTerm(changed, term)).toBe(selector);
});

test.each([
  ["device(a-*).function(*)", "device(a-*).function(stop)"],
  ["function(get_*, safety:critical, !reset)", "function(stop, safety:critical, !reset)"],
  ['function(note:"a, b", [x,y])', 'function(stop, note:"a, b")'],
])("a name replaces only the name in %s", (selector, named) => expect(withName(selector, "stop")).toBe(named));

test.each([
  ["function(stop)", "device(*)", ".function(stop)"],
  ['device(a:".function(") . function ( )', 'device(a:".function(")', ".function(*)"],
])("%s has two halves", (text, devices, functions) => expect(halvesOf(text)).toEqual({ devices, functions }));

test.each([
  ["dev", { axis: undefined, prefix: "dev", start: 0 }],
  ["device(*).fu", { axis: undefined, prefix: ".fu", start: 9 }],
  ["device(a:1, !loc", { axis: "device", prefix: "loc", start: 13 }],
  ["function(safety:[a, cr", { axis: "function", key: "safety", prefix: "cr", start: 20 }],
])("at the end of %s", (text, spot) => expect(typing(text)).toEqual(spot));
