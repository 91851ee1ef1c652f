import { Help, type HelpConfiguration } from "commander";
import { COMMAND_NAME, IS_DEVICE_PACKAGE } from "../edition.ts";

const DEVICE_EXAMPLES = `Examples:
  fleetcall-edge join CODE                  join a fleet with an invite
  fleetcall-edge run lamp.yaml              run a device
  fleetcall-edge service install lamp.yaml  run it at every boot
`;

const ALL_EXAMPLES = `Examples:
  fleetcall demo                             take a tour of a simulated fleet
  fleetcall up --detach                      start a control plane here
  fleetcall run lamp.yaml                    run a device
  fleetcall devices                          list the devices
  fleetcall invoke lamp-1 set_light on=true  call one device
  fleetcall invoke-many 'function(ping)'     call every device that matches
`;

export const EXAMPLES = IS_DEVICE_PACKAGE ? DEVICE_EXAMPLES : ALL_EXAMPLES;

export const POINTERS = `
Run "${COMMAND_NAME} COMMAND --help" for the arguments and flags of a command.`;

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
