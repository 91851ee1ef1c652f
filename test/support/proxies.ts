// Real nginx, HAProxy and Squid, on free loopback ports.
import { execFileSync } from "node:child_process";
import { chmodSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "@jest/globals";
import { makeAuthority } from "./certificates.ts";
import { freePort, takesConnections } from "./ports.ts";
import { usePrograms } from "./programs.ts";
import { until } from "./until.ts";

const env = { PATH: `${process.env.PATH}:/usr/sbin:/sbin` };

/** The configuration in docs/networks.md whose first line is this comment. */
export function documented(title: string): string {
  return new RegExp(`^# ${title}\\n([^]*?)^\`\`\``, "m").exec(readFileSync("docs/networks.md", "utf8"))[1];
}

/**
 * Call at the top of a test file. In a configuration, port 443 stands for a free one, ports 7470 and 7472 for those of
 * `dispatcher` and `gateway`, and /etc/fleet for a folder with a certificate.
 */
export function useProxies() {
  // Squid leaves shared memory behind if it is killed.
  const gentleStops: (() => Promise<unknown>)[] = [];
  afterAll(() => Promise.all(gentleStops.map((stop) => stop())));
  const start = usePrograms();
  const root = mkdtempSync(join(tmpdir(), "fleetcall-proxies-"));
  // Started by root, the proxies run as other users.
  chmodSync(root, 0o755);
  afterAll(() => rmSync(root, { recursive: true, force: true }));
  const making = makeAuthority(root, "proxies").then(async (authority) => {
    const { cert, key } = await authority.issue("proxy");
    for (const [name, text] of Object.entries({ cert, key, both: `${cert}\n${key}\n` }))
      writeFileSync(join(root, `${name}.pem`), text);
    return authority;
  });

  async function launch(
    program: string,
    args: (file: string) => string[],
    config: (folder: string, port: number) => string,
  ) {
    const { ca, caFile } = await making;
    const [folder, port] = [mkdtempSync(join(root, `${program}-`)), await freePort()];
    chmodSync(folder, 0o777);
    const text = config(folder, port);
    writeFileSync(join(folder, "config"), text);
    const running = start(program, args(join(folder, "config")), { env });
    await until(`${program} listens`, () => running.child.exitCode !== null || takesConnections(port));
    if (running.child.exitCode !== null) throw new Error(`${program} ended:\n${running.output}`);
    return { url: `${/ ssl\b/.test(text) ? "https" : "http"}://127.0.0.1:${port}`, ca, caFile, folder, running };
  }

  const placed = (text: string, port: number, { dispatcher = "", gateway = dispatcher }) =>
    text
      .replace(/(listen |bind ):?443\b/g, `$1127.0.0.1:${port}`)
      .replace(/127\.0\.0\.1:747([02])\b/g, (_, last) => new URL(last === "0" ? dispatcher : gateway).host)
      .replaceAll("/etc/fleet", root);

  return {
    nginx: (http: string, targets: { dispatcher?: string; gateway?: string }) =>
      launch(
        "nginx",
        (file) => ["-e", "stderr", "-c", file],
        (folder, port) => {
          const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
            (kind) => `${kind}_temp_path ${folder}/${kind};`,
          );
          return `daemon off; master_process off; pid ${folder}/pid; error_log stderr warn; events { worker_connections 2048; }
            http { access_log off; ${paths.join(" ")} ${placed(http, port, targets)} }`;
        },
      ),

    haproxy: (config: string, targets: { dispatcher?: string; gateway?: string }) =>
      launch(
        "haproxy",
        (file) => ["-db", "-f", file],
        (_, port) => `global\n  nbthread 1\n  maxconn 500\n${placed(config, port, targets)}\n`,
      ),

    /** It asks for a user and a password, and reaches only `host`, a name that nothing else can resolve, on loopback. */
    async squid(host: string, user: string, password: string) {
      const hash = execFileSync("openssl", ["passwd", "-apr1", password], { encoding: "utf8" });
      const squid = await launch(
        "squid",
        (file) => ["-N", "-d", "1", "-n", `test${process.pid}`, "-f", file],
        (folder, port) => {
          writeFileSync(join(folder, "users"), `${user}:${hash}`);
          writeFileSync(join(folder, "hosts"), `127.0.0.1 ${host}\n`);
          return [
            `http_port 127.0.0.1:${port}`,
            `hosts_file ${folder}/hosts`,
            "dns_nameservers 127.0.0.1",
            "visible_hostname proxy.test",
            `auth_param basic program /usr/lib/squid/basic_ncsa_auth ${folder}/users`,
            "acl known proxy_auth REQUIRED",
            `acl fleet dstdomain -n ${host}`,
            "http_access deny !known",
            "http_access allow fleet",
            "http_access deny all",
            "cache deny all",
            "pinger_enable off",
            "shutdown_lifetime 0 seconds",
            "pid_filename none",
            "netdb_filename none",
            `cache_log ${folder}/cache.log`,
            `access_log stdio:${folder}/access.log`,
            "",
          ].join("\n");
        },
      );
      gentleStops.push(() => squid.running.stop("SIGTERM"));
      return { ...squid, accessLog: () => readFileSync(join(squid.folder, "access.log"), "utf8") };
    },
  };
}

/** An nginx server with nothing but `body` set. */
export const bareNginx = (listen: string, body: string) =>
  `server { listen 443 ${listen}; ssl_certificate /etc/fleet/cert.pem; ssl_certificate_key /etc/fleet/key.pem; ${body} }`;

export const UPGRADE =
  "proxy_http_version 1.1; proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $http_connection;";
