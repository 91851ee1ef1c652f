// Calls the functions of another process.
import { fork } from "node:child_process";
import { once } from "node:events";

type Functions = Record<string, (...args: never[]) => unknown>;

export interface Worker<Served extends Functions> {
  pid: number;
  call<Name extends keyof Served>(name: Name, ...args: Parameters<Served[Name]>): Promise<ReturnType<Served[Name]>>;
  stop(): Promise<void>;
}

/** The worker's side. */
export function serve<Served extends Functions>(functions: Served): Served {
  process.on("disconnect", () => process.exit());
  process.on("message", async ({ name, args }) => process.send!({ value: await functions[name](...args) }));
  process.send!({});
  return functions;
}

/** Starts a file of workers/. It takes one call at a time. */
export async function startWorker<Served extends Functions>(name: string): Promise<Worker<Served>> {
  const child = fork(new URL(`./${name}.js`, import.meta.url));
  const exited = once(child, "exit");
  const answer = async () => {
    const [message] = await Promise.race([once(child, "message"), exited.then(() => [])]);
    if (!message) throw new Error(`The worker ${name} ended early.`);
    return message.value;
  };
  await answer();
  return {
    pid: child.pid!,
    call(name, ...args) {
      child.send({ name, args });
      return answer();
    },
    async stop() {
      if (child.connected) child.disconnect();
      await exited;
    },
  };
}
