import { type Command, InvalidArgumentError } from "commander";
import { messageOf } from "../../core/errors.ts";
import type { BrokerOptions } from "../../gateway/bridges/mqtt/broker.ts";
import { checkTopic } from "../../gateway/bridges/mqtt/topics.ts";
import { usageError, valueFlag } from "../input/flags.ts";
import { readTextFile } from "../input/text-file.ts";
import { addBridgeFlags, type BridgeFlags, refusePassword, runBridgeCommand, urlWith } from "./run.ts";

interface Flags extends BridgeFlags {
  broker: URL;
  username?: string;
  passwordFile?: string;
  brokerCa?: string;
  brokerCert?: string;
  brokerKey?: string;
  zigbee2mqtt?: string | false;
  discovery?: string | false;
  announce?: boolean;
  map?: string;
}

function parseBase(text: string): string {
  try {
    return checkTopic(text.replace(/\/$/, ""));
  } catch (error) {
    throw new InvalidArgumentError(messageOf(error));
  }
}

async function brokerOptionsOf(flags: Flags): Promise<BrokerOptions> {
  const { broker, passwordFile, brokerCa, brokerCert, brokerKey } = flags;
  refusePassword(broker, "Put it in MQTT_PASSWORD, or in a file for --password-file.");
  if ((brokerCa ?? brokerCert) && !["mqtts:", "wss:"].includes(broker.protocol))
    throw usageError("A certificate needs a --broker that starts with mqtts:// or wss://.");
  if (!brokerCert !== !brokerKey) throw usageError("Give --broker-cert and --broker-key together.");
  const files = [passwordFile, brokerCa, brokerCert, brokerKey];
  const [inFile, ca, cert, key] = await Promise.all(files.map(async (file) => file && readTextFile(file)));
  const username = flags.username ?? (decodeURIComponent(broker.username) || process.env.MQTT_USERNAME || undefined);
  const password = inFile?.split("\n")[0] ?? (process.env.MQTT_PASSWORD || undefined);
  if (password === "") throw usageError(`The first line of ${passwordFile} should be the password, and it is empty.`);
  if (password !== undefined && !username)
    throw usageError("A password needs a user. Give --username, or set MQTT_USERNAME.");
  // The client would read options from a query.
  return { url: new URL(`${broker.protocol}//${broker.host}${broker.pathname}`), username, password, ca, cert, key };
}

async function bridge(flags: Flags): Promise<void> {
  const { zigbee2mqtt = "zigbee2mqtt", discovery = "homeassistant", announce = false, map } = flags;
  if (announce && !discovery) throw usageError("--announce is for discovery, which --no-discovery switches off.");
  if (!zigbee2mqtt && !discovery && !map) throw usageError("With --no-zigbee2mqtt and --no-discovery, give --map.");
  const broker = await brokerOptionsOf(flags);
  const mapped = map ? await (await import("./map-file.ts")).readMapFile(map) : [];
  const { openMqtt } = await import("../../gateway/bridges/mqtt/bridge.ts");
  const options = {
    broker,
    zigbeeBase: zigbee2mqtt || undefined,
    discoveryPrefix: discovery || undefined,
    announce,
    mapped,
  };
  await runBridgeCommand(flags, "mqtt", (opened) => openMqtt(opened, options));
}

export function addMqttBridge(parent: Command): void {
  const url = urlWith("mqtt", "mqtts", "ws", "wss");
  const command = parent
    .command("mqtt")
    .description("the devices of an MQTT broker: Zigbee2MQTT, Home Assistant's discovery, Tasmota, or your own map")
    .addOption(
      valueFlag("--broker <URL>", "such as mqtt://localhost:1883, or mqtts:// for TLS", url).makeOptionMandatory(),
    )
    .addOption(valueFlag("--zigbee2mqtt <BASE>", "Zigbee2MQTT's base topic (default: zigbee2mqtt)", parseBase))
    .option("--no-zigbee2mqtt", "leave Zigbee2MQTT's devices out")
    .addOption(
      valueFlag("--discovery <PREFIX>", "Home Assistant's discovery prefix (default: homeassistant)", parseBase),
    )
    .option("--no-discovery", "leave out the devices of Home Assistant's and Tasmota's discovery")
    .option("--announce", "ask devices that do not retain their discovery messages to send them again")
    .addOption(valueFlag("--map <FILE>", "a YAML file that maps other topics to devices"))
    .addOption(valueFlag("--username <NAME>", "the broker's user (default: MQTT_USERNAME)"))
    .addOption(valueFlag("--password-file <FILE>", "holds the password (default: the password is in MQTT_PASSWORD)"))
    .addOption(valueFlag("--broker-ca <FILE>", "the authority that signed the broker's certificate"))
    .addOption(valueFlag("--broker-cert <FILE>", "a client certificate for the broker"))
    .addOption(valueFlag("--broker-key <FILE>", "the key of that certificate"));
  addBridgeFlags(command).action(bridge);
}
