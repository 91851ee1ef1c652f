import { expect, jest, test } from "@jest/globals";
import { startDevice } from "fleetcall/edge";
import { bareNginx, documented, useProxies } from "../support/proxies.ts";
import { NARROW, sees, useBrowser } from "./browser.ts";
import { useLocalSystem } from "./system.ts";

jest.setTimeout(120_000);
const system = useLocalSystem();
const proxies = useProxies();
const open = useBrowser();

const codeOf = (link: string) => link.split("#")[1];

test("the console works under a path behind nginx's default Host, and shows two machines with one id", async () => {
  const { url } = await proxies.nginx(bareNginx("", "location /fleet/ { proxy_pass http://127.0.0.1:7472/; }"), system);
  const options = { ...system.connection, onConnection() {} };
  const first = await startDevice({ id: "clone" }, options);
  const second = await startDevice({ id: "clone" }, options);
  await first.closed;
  const page = await open(`${url}/fleet/#${codeOf(await system.newLink())}`);
  await sees(page, "two machines use this id");
  await page.getByText("clone").first().click();
  await sees(page, "Give each an id of its own.");
  expect(page.url()).toBe(`${url}/fleet/#/device/clone`);
  await second.stop();
});

test("a phone joins behind the documented nginx configuration", async () => {
  const { url } = await proxies.nginx(documented("proxy_pass"), {
    dispatcher: system.connection.url,
    gateway: system.gateway,
  });
  const { link } = await system.fleet.access.invite({ role: "device" });
  const page = await open(`${url}/fleet/join#${codeOf(link)}`, { viewport: NARROW, ignoreHTTPSErrors: true });
  await sees(page, "On the fleet");
  expect((await system.fleet.invoke("function(set_screen)", { color: "red" })).success).toBe(true);
  expect(page.url()).toBe(`${url}/fleet/join`);
});
