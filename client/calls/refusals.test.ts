import { expect, test } from "@jest/globals";
import { FleetError } from "../../core/errors.ts";
import { refusedResult } from "./refusals.ts";

test("a refusal keeps its call's shape, and names who was offline", () => {
  const error = new FleetError("device_offline", "All are offline.", { offline: 1, offline_devices: ["a"] });
  expect(refusedResult("broadcast", error)).toEqual({
    correlation_id: null,
    candidates: 0,
    offline: 1,
    offline_devices: ["a"],
    error: { code: "device_offline", message: "All are offline." },
  });
});

test("ambiguous matches are listed only where candidates is not a count", () => {
  const candidates = [{ device_id: "a", function: "f" }];
  const error = new FleetError("ambiguous_match", "Two match.", { candidates });
  expect(refusedResult("invoke", error)).toMatchObject({ success: false, candidates });
  expect(refusedResult("invoke_many", error).candidates).toBe(0);
});

test("a lost call says whether it was sent, and which operation it started", () => {
  const error = new FleetError("connection_error", "Lost.", { sent: true, correlation_id: "br-1" });
  expect(refusedResult("invoke_many", error)).toMatchObject({ correlation_id: "br-1", error: { sent: true } });
});
