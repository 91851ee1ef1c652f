// A device with none of the optional parts of the protocol. It dials again whenever its stream ends.
import { WebSocket } from "ws";

export interface ThinDevice {
  /** When it got each call. */
  readonly calledAtMs: number[];
  /** The function of each. */
  readonly called: string[];
  /** The `where` that came with each, if any did. */
  readonly wheres: (string | undefined)[];
  /** Sends a frame in protobuf's JSON. */
  send(frame: object): void;
  stop(): void;
}

/** It has the functions `work` and `estop`, and resolves once it is welcomed. `hello` adds to its first frame. */
export function startThinDevice(
  deviceId: string,
  urls: string[],
  token: string,
  hello = {},
  resultOf: (call) => unknown = () => 1,
): Promise<ThinDevice> {
  const calledAtMs: number[] = [];
  const called: string[] = [];
  const wheres: (string | undefined)[] = [];
  let socket: WebSocket;
  let stopped = false;
  const send = (frame: object) => socket.readyState === WebSocket.OPEN && socket.send(JSON.stringify(frame));
  const beating = setInterval(() => send({ heartbeat: {} }), 500);
  const stop = () => {
    stopped = true;
    clearInterval(beating);
    socket.terminate();
  };
  return new Promise((resolve) => {
    const dial = (turn: number) => {
      if (stopped) return;
      const url = `${urls[turn % urls.length]}/fleetcall.v1.DeviceService/Attach`;
      socket = new WebSocket(url, "fleetcall.v1.json", { headers: { authorization: `Bearer ${token}` } });
      socket.on("error", () => {}).on("close", () => setTimeout(dial, 100, turn + 1));
      socket.on("open", () =>
        send({ hello: { deviceId, declaration: { functions: [{ name: "work" }, { name: "estop" }] }, ...hello } }),
      );
      socket.on("message", (data) => {
        const { welcome, call, move } = JSON.parse(String(data));
        if (welcome) resolve({ calledAtMs, called, wheres, send, stop });
        if (move) socket.close();
        if (!call) return;
        calledAtMs.push(Date.now());
        called.push(call.function);
        wheres.push(call.where);
        send({
          answer: { callId: call.callId, outcome: "OUTCOME_SUCCEEDED", resultJson: JSON.stringify(resultOf(call)) },
        });
      });
    };
    dial(0);
  });
}
