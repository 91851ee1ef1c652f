import { afterEach } from "@jest/globals";
import { type CliOptions, type RunningCli, startCli } from "./cli.ts";

/** Call at the top of a test file. Gives a starter of commands that stay running, which are ended after each test. */
export function backgroundCommands(): (args: string[], options?: CliOptions) => Promise<RunningCli> {
  const running: RunningCli[] = [];
  afterEach(() => Promise.all(running.splice(0).map(({ child, ended }) => (child.kill(), ended))));
  return async (args, options) => {
    const command = startCli(args, options);
    running.push(command);
    await command.printed("stdout", /\n/);
    return command;
  };
}
