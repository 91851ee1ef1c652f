// `npm run docs:settings` writes docs/settings.md from the table that `fleetcall serve` reads. `--check` only compares.
import { readFileSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { setUp } from "./setup.js";

const PAGE = "docs/settings.md";

await setUp();
const { SETTINGS } = await import(pathToFileURL(resolve("dist/services/settings.js")).href);
const prettier = await import("prettier");

const rows = SETTINGS.map(
  ({ flag, variable, fallback, help }) =>
    `| \`${flag}\`, \`${variable}\` | ${fallback ? `\`${fallback}\`` : ""} | ${help} |`,
);
const text = `# Settings of \`fleetcall serve\`

Every setting is a flag and a variable. The flag wins, and an empty variable counts as unset. A bad value stops the
start, with its name. A role ignores the settings that it has no use for, and \`fleetcall up\` passes its variables on.
Durations are seconds, or have a unit such as \`500ms\` or \`7d\`.

\`npm run docs:settings\` writes this page from \`services/settings.ts\`.

| Setting | Default | Meaning |
| --- | --- | --- |
${rows.join("\n")}
`;
const page = await prettier.format(text, { ...(await prettier.resolveConfig(PAGE)), filepath: PAGE });

if (!process.argv.includes("--check")) writeFileSync(PAGE, page);
else if (readFileSync(PAGE, "utf8") !== page) {
  console.error(`${PAGE} is out of date. Run "npm run docs:settings".`);
  process.exit(1);
}
