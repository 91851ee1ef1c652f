import { accessSync, constants, existsSync, statSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { type Binary, sizeOf, swapBinaries } from "../../core/binary.ts";
import { messageOf } from "../../core/errors.ts";
import { type JsonValue, stringifyJson } from "../../core/json.ts";
import { usageError } from "../input/flags.ts";

/** Before the call, so that its result is not lost. */
export function checkResultFile(path: string): void {
  try {
    if (existsSync(path) && statSync(path).isDirectory()) throw new Error("it is a folder");
    accessSync(existsSync(path) ? path : dirname(resolve(path)), constants.W_OK);
  } catch (cause) {
    throw usageError(`--output cannot write ${path}: ${messageOf(cause)}.`);
  }
}

/** Saves a result's first binary, or else its JSON. Gives the result with the file's name in place of those bytes. */
export function saveResult(path: string, result: JsonValue): JsonValue {
  let first: Binary | undefined;
  const rest = swapBinaries(result, (found) => (first ? found : { size: sizeOf((first = found)), file: path }));
  writeFileSync(path, first ? Buffer.from(first.base64, "base64") : `${stringifyJson(result)}\n`);
  return rest;
}
