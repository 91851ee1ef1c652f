import { nkeys } from "@nats-io/transport-node";

const base64url = (value: object | Uint8Array) =>
  Buffer.from(value instanceof Uint8Array ? value : JSON.stringify(value)).toString("base64url");

function sign(issuer, subject, claims: object) {
  const body = {
    jti: "test",
    iat: 1,
    iss: issuer.getPublicKey(),
    sub: subject.getPublicKey(),
    name: "test",
    nats: { version: 2, ...claims },
  };
  const text = `${base64url({ typ: "JWT", alg: "ed25519-nkey" })}.${base64url(body)}`;
  return `${text}.${base64url(issuer.sign(Buffer.from(text)))}`;
}

/** The configuration of a NATS server that takes only JWTs, and the credentials of its one user. */
export function makeOperator(
  jetStreamLimits: object = { mem_storage: -1, disk_storage: -1, streams: -1, consumer: -1 },
) {
  const [operator, system, account, user] = [
    nkeys.createOperator(),
    nkeys.createAccount(),
    nkeys.createAccount(),
    nkeys.createUser(),
  ];
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const limits = { ...unlimited, conn: -1, wildcards: true };
  const storing = { ...limits, ...jetStreamLimits };
  const config = `operator: "${sign(operator, operator, { type: "operator" })}"
    system_account: ${system.getPublicKey()}
    authorization { timeout: 30 }
    resolver: MEMORY
    resolver_preload {
      ${system.getPublicKey()}: "${sign(operator, system, { type: "account", limits })}"
      ${account.getPublicKey()}: "${sign(operator, account, { type: "account", limits: storing })}"
    }`;
  const jwt = sign(account, user, { type: "user", ...unlimited });
  const seed = Buffer.from(user.getSeed()).toString();
  const block = (name: string, text: string) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n`;
  return { config, jwt, seed, creds: `${block("NATS USER JWT", jwt)}\n${block("USER NKEY SEED", seed)}` };
}
