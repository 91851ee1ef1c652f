// Follows the Dockerfile step by step, with a folder for each stage.
import { cpSync, existsSync, mkdirSync, readFileSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, test } from "@jest/globals";
import { scratchFolders } from "../support/scratch.ts";
import { run } from "./tools.ts";

const folder = scratchFolders();

async function buildContext() {
  const context = folder();
  const ignored = readFileSync(".dockerignore", "utf8").trim().split("\n");
  for (const file of (await run("git", ["ls-files", "--cached", "--others", "--exclude-standard"]))
    .trim()
    .split("\n")) {
    if (existsSync(file) && !ignored.some((path) => file.startsWith(`${path}/`))) cpSync(file, join(context, file));
  }
  return context;
}

async function build(context: string) {
  const stages = { "": context };
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_config_(local_)?prefix$/.test(name)),
  );
  let image;
  for (const line of readFileSync("deploy/Dockerfile", "utf8").match(/^[A-Z].*/gm)) {
    const [, instruction, rest] = /^(\w+) (.*)/.exec(line);
    const words = rest.split(" ");
    if (instruction === "FROM") stages[words[2]] = (image = { root: folder(), env: {} }).root;
    else if (instruction === "WORKDIR") mkdirSync((image.cwd = join(image.root, rest)));
    else if (instruction === "RUN")
      await run("sh", ["-c", rest], { cwd: image.cwd, env: { ...env, npm_config_prefer_offline: "true" } });
    else if (instruction === "ENV") Object.assign(image.env, Object.fromEntries(words.map((word) => word.split("="))));
    else if (instruction === "USER") image.user = rest;
    else if (instruction === "ENTRYPOINT")
      image.entrypoint = JSON.parse(rest).map((word) => word.replace(/^\//, `${image.root}/`));
    else if (instruction === "COPY") {
      const from = stages[words[0].startsWith("--from=") ? words.shift().slice("--from=".length) : ""];
      const target = join(image.cwd, words.pop());
      for (const source of words.map((word) => join(from, word))) {
        cpSync(source, statSync(source).isFile() ? join(target, basename(source)) : target, {
          recursive: true,
          verbatimSymlinks: true,
        });
      }
    } else expect(["ARG", "EXPOSE", "CMD"]).toContain(instruction);
  }
  return image;
}

test("the image has only what production needs, and runs all its roles in the demo", async () => {
  const { cwd, env, entrypoint, user } = await build(await buildContext());
  expect(user).toMatch(/^[1-9]/);
  expect(
    ["node_modules/typescript", "node_modules/jest", "core"].filter((path) => existsSync(join(cwd, path))),
  ).toEqual([]);
  const { PATH, FLEETCALL_NATS_SERVER } = process.env;
  const [program, ...args] = entrypoint;
  const printed = await run(program, [...args, "demo", "--once"], {
    cwd,
    env: { ...env, PATH, FLEETCALL_NATS_SERVER },
  });
  expect(printed).toMatch(/discover[^]*invoke[^]*broadcast[^]*await/);
}, 600_000);
