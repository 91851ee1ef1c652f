import { once } from "node:events";
import { createServer } from "node:net";
import { expect, test } from "@jest/globals";
import { scratchFolders } from "../../test/support/scratch.ts";
import { askSupervisor, claimHome } from "./claim.ts";
import { askControl, openControl } from "./control.ts";

const newFolder = scratchFolders();
const openStarting = () => openControl(() => ({ name: "starting" }));

test("one of many contenders gets a home: a new one, one whose holder died, and one that was released", async () => {
  const home = newFolder();
  for (const [afterCrash, releases] of [
    [false, false],
    [true, true],
    [false, true],
  ]) {
    const controls = await Promise.all(Array.from({ length: 8 }, openStarting));
    const claims = (await Promise.all(controls.map(({ address }) => claimHome(home, address)))).filter(Boolean);
    const phase = await askSupervisor(home, "status");
    for (const control of controls) control.close();
    expect(claims).toEqual([expect.objectContaining({ afterCrash })]);
    expect(phase).toEqual({ name: "starting" });
    if (releases) claims[0].release();
  }
});

test("a claim whose process id and port have passed to another program counts as dead", async () => {
  const home = newFolder();
  const other = createServer((socket) => socket.resume().end("HTTP/1.1 400 Bad Request\r\n\r\n"));
  await once(other.listen(0, "127.0.0.1"), "listening");
  await claimHome(home, { pid: process.pid, port: other.address().port, secret: "old" });
  const phase = await askSupervisor(home, "stop");
  other.close();
  expect(phase).toBeUndefined();
});

test("a supervisor hears no request without its secret", async () => {
  const heard = [];
  const control = await openControl((request) => (heard.push(request), { name: "starting" }));
  await askControl({ ...control.address, secret: "wrong" }, "stop");
  await askControl(control.address, "status");
  control.close();
  expect(heard).toEqual(["status"]);
});
