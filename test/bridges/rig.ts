import { afterEach } from "@jest/globals";
import { type CliOptions, runCli, type RunningCli, startCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { type Mosquitto, startMosquitto } from "../support/mosquitto.ts";
import { until } from "../support/until.ts";

/** For a call that nothing will confirm. */
export const SHORT_MS = 1500;

/** Call at the top of a test file, for a control plane. Brokers and bridges last for one test. */
export function useBridges() {
  const running: RunningCli[] = [];
  const brokers: Mosquitto[] = [];
  const shared = useFleet({ dispatchers: 1 });
  afterEach(async () => {
    await Promise.all(running.splice(0).map(({ child, ended }) => (child.kill(), ended)));
    await Promise.all(brokers.splice(0).map((broker) => broker.close()));
  });
  const withFleet = (options: CliOptions = {}) => ({
    ...options,
    env: { FLEETCALL_URL: shared.cluster.url, FLEETCALL_TOKEN: shared.cluster.token, ...options.env },
  });
  const rig = {
    get fleet() {
      return shared.clients[0];
    },
    get cluster() {
      return shared.cluster;
    },
    cli: (args: string[], options?: CliOptions) => runCli(args, withFleet(options)),
    async broker(settings?: string[]) {
      brokers.push(await startMosquitto(settings));
      return brokers.at(-1);
    },
    /** With a way to publish, and the messages that have come on `filter`. */
    async watchedBroker(filter = "nothing") {
      const broker = await rig.broker();
      const [client, heard] = [await broker.client(), [] as string[]];
      await client.on("message", (topic, payload) => heard.push(`${topic} ${payload}`)).subscribeAsync(filter);
      const send = (topic: string, value: unknown, retain = true) =>
        client.publishAsync(topic, typeof value === "string" ? value : JSON.stringify(value), { retain, qos: 1 });
      return { broker, send, heard };
    },
    /** Resolves with its report, once it is ready. */
    async bridge(args: string[], options?: CliOptions) {
      const command = startCli(["bridge", ...args], withFleet(options));
      running.push(command);
      const printed = await command.printed("stdout", /\n/);
      return { ...command, found: printed.startsWith("{") ? JSON.parse(printed) : undefined };
    },
    /** The one outcome of a call to one device, whatever it is. */
    async call(id: string, name: string, params: object = {}, timeoutMs = 20_000) {
      const { results, errors } = await rig.fleet.invokeMany(`device(${id}).function(${name})`, params, { timeoutMs });
      return [...results, ...errors][0];
    },
    async device(id: string) {
      return (await rig.fleet.discover(`device(${id})`, { includeOffline: true, includeStatus: true })).results[0];
    },
    /** Waits until the fleet's view of a device passes a check. */
    seen: (id: string, check: (device) => unknown) =>
      until(`${id} passes ${String(check)}`, async () => check(await rig.device(id))),
    async events(selector: string) {
      const [subscription, heard] = [rig.fleet.subscribe(selector), []];
      await subscription.ready;
      void (async () => {
        for await (const { payload } of subscription) heard.push(payload);
      })().catch(() => {});
      return heard;
    },
  };
  return rig;
}
