import { expect, test } from "@jest/globals";
import { checkDeviceId } from "../../../core/declaration.ts";
import { safeName } from "./names.ts";

test("every name becomes a valid id of its own, and one that is valid stays", () => {
  const names = [
    "Küche",
    "Kuche",
    "Küche ",
    "a/b",
    "a b",
    "a-b",
    "厨房",
    "",
    "..",
    "*",
    "x".repeat(300),
    "x".repeat(301),
  ];
  const ids = names.map(safeName);
  for (const id of ids) checkDeviceId(id);
  expect(new Set(ids).size).toBe(names.length);
  expect(safeName("light.bed_light")).toBe("light.bed_light");
});
