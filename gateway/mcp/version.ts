import { readFileSync } from "node:fs";

/** The built file lies one folder deeper than its source, and exactly as deep as the command's bundle. */
const MANIFEST = new URL(`../../${import.meta.url.endsWith(".ts") ? "" : "../"}package.json`, import.meta.url);

export const { version: VERSION } = JSON.parse(readFileSync(MANIFEST, "utf8")) as { version: string };
