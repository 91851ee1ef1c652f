import { Help, type HelpConfiguration } from "commander";

export const EXAMPLES = `Examples:
  fleetcall demo                             take a tour of a simulated fleet
  fleetcall up --detach                      start a control plane here
  fleetcall run lamp.yaml                    run a device
  fleetcall devices                          list the devices
  fleetcall invoke lamp-1 set_light on=true  call one device
  fleetcall invoke-many 'function(ping)'     call every device that matches
`;

export const POINTERS = `
Run "fleetcall COMMAND --help" for the arguments and flags of a command.`;

/** A longer name has a line to itself, so that it does not narrow every description. */
const WIDEST_COMMAND = 16;
const WIDEST_FLAG = 28;

export const LAYOUT: HelpConfiguration = {
  minWidthToWrap: 20,
  subcommandTerm: (command) => command.name(),
  padWidth: (command, helper) =>
    Math.min(Help.prototype.padWidth.call(helper, command, helper), command.parent ? WIDEST_FLAG : WIDEST_COMMAND),
  formatItem(term, width, description, helper) {
    const item = (name: string): string => Help.prototype.formatItem.call(helper, name, width, description, helper);
    return helper.displayWidth(term) > width && description ? `  ${term}\n${item("")}` : item(term);
  },
};
