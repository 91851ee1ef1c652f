// A user's machine: an empty folder outside the checkout, with a home and a global npm prefix of its own.
import { cpSync, existsSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { expect } from "@jest/globals";
import { runProgram, usePrograms } from "../support/programs.ts";
import { scratchFolders } from "../support/scratch.ts";

/** What the `npm run` that started this test, or the developer's shell, has set. The nats-server is passed on. */
const OURS = /^(FLEETCALL_(?!NATS_SERVER$)|PYTHONPATH$|INIT_CWD$|npm_config_(local_|global_)?prefix$)/;

const USERS_ENV = {
  ...Object.fromEntries(Object.keys(process.env).flatMap((name) => (OURS.test(name) ? [[name, undefined]] : []))),
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => !folder.endsWith("node_modules/.bin"))
    .join(delimiter),
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
  npm_config_fund: "false",
};

export type Machine = ReturnType<ReturnType<typeof useMachines>["newMachine"]>;

/** Call at the top of a test file. */
export function useMachines() {
  const startProgram = usePrograms();
  const newFolder = scratchFolders();

  function newMachine(variables = {}) {
    const [folder, prefix] = [newFolder(), newFolder()];
    const env = { ...USERS_ENV, FLEETCALL_HOME: newFolder(), npm_config_prefix: prefix, ...variables };
    const optionsOf = (more) => ({ cwd: folder, ...more, env: { ...env, ...more?.env } });
    return {
      folder,
      prefix,
      run: (program: string, args: string[], more?) => runProgram(program, args, optionsOf(more)),
      start: (program: string, args: string[], more?) => startProgram(program, args, optionsOf(more)),
      write: (name: string, text: string) => writeFileSync(join(folder, name), text),
    };
  }

  /** A machine whose folder is a new git repository, with the working tree as its one commit. */
  async function newClone(variables = {}) {
    const clone = newMachine(variables);
    const files = await runProgram("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"]);
    for (const file of files.split("\0").filter(existsSync)) cpSync(file, join(clone.folder, file));
    await clone.run("git", ["init"]);
    await commitAll(clone);
    return clone;
  }

  return { newFolder, newMachine, newClone };
}

export async function commitAll({ run }: Pick<Machine, "run">) {
  const author = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"];
  await run("git", ["add", "."]);
  await run("git", [...author, "commit", "--quiet", "--message=Copy the working tree"]);
}

export const expectDemo = (printed: string) => expect(printed).toMatch(/discover[^]*invoke[^]*broadcast[^]*await/);
