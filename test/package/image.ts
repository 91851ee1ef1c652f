// Follows a Dockerfile step by step, with a folder for each stage. No container runs.
import { cpSync, mkdirSync, readFileSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { expect } from "@jest/globals";
import type { Machine } from "./machine.ts";

export async function buildImage(context: string, machine: Machine, folder: () => string) {
  const stages = { "": context };
  let image;
  for (const line of readFileSync(join(context, "deploy/Dockerfile"), "utf8").match(/^[A-Z].*/gm)) {
    const [, instruction, rest] = /^(\w+) (.*)/.exec(line);
    const words = rest.split(" ");
    if (instruction === "FROM") stages[words[2]] = (image = { root: folder(), env: {} }).root;
    else if (instruction === "WORKDIR") mkdirSync((image.cwd = join(image.root, rest)));
    else if (instruction === "RUN") await machine.run("sh", ["-c", rest], { cwd: image.cwd });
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
