import { Argument, type Command } from "commander";
import { SCRIPTS } from "../completion/scripts.ts";
import { printLine } from "../output/print.ts";

const SET_UP = `
To turn it on, add the line for your shell to its file:
  ~/.bashrc                   eval "$(fleetcall completion bash)"
  ~/.zshrc, after compinit    eval "$(fleetcall completion zsh)"
  ~/.config/fish/config.fish  fleetcall completion fish | source`;

export function register(program: Command): void {
  program
    .command("completion")
    .description("print the script that makes Tab complete commands, ids and functions")
    .addArgument(new Argument("<SHELL>", "the shell that will read it").choices(Object.keys(SCRIPTS)))
    .addHelpText("after", SET_UP)
    .action((shell: keyof typeof SCRIPTS) => printLine(SCRIPTS[shell].trim()));
}
