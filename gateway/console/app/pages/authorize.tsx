import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { rolesToGive } from "../../../../core/access/oauth.ts";
import { isLoopback } from "../../../../core/addresses.ts";
import type { ConsentAnswer, ConsentError, ConsentRequest } from "../../../oauth/consent-api.ts";
import { BASE_URL } from "../lib/base.ts";
import { useAction, useQuery } from "../lib/loading.ts";
import { useSession } from "../lib/session.ts";
import { durationIn } from "../lib/typed.ts";
import { Choice, Field, Form, Tick } from "../parts/fields.tsx";
import { Card, Heading } from "../parts/layout.tsx";
import { Problem, Shown } from "../parts/states.tsx";

const ROLE_WORDS: Record<string, string> = {
  viewer: "viewer: looks, and calls nothing",
  agent: "agent: calls and stops devices, and has an inbox",
  operator: "operator: also cancels other people's work",
};

async function ask(
  token: string,
  request: ConsentRequest,
  signal?: AbortSignal,
): Promise<ConsentAnswer | ConsentError> {
  const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
  const response = await fetch(`${BASE_URL}/oauth/consent`, {
    method: "POST",
    headers,
    body: JSON.stringify(request),
    signal,
  });
  if (response.status === 404) throw new Error("This gateway has OAuth switched off.");
  const answer = (await response.json().catch(() => ({}))) as Partial<ConsentAnswer & ConsentError>;
  if (response.ok || answer.error_description) return answer as ConsentAnswer | ConsentError;
  throw new Error(`The gateway answered ${response.status}. Try again in a moment.`);
}

function placeOf(redirectUri: string): string {
  const { protocol, hostname, host } = new URL(redirectUri);
  if (protocol === "http:" && isLoopback(hostname)) return `a program on this computer (${host})`;
  return protocol === "https:" ? host : `the app that opens ${protocol} links on this computer`;
}

const nameFor = (client: string): string =>
  client
    .toLowerCase()
    .match(/[a-z0-9]+/g)
    ?.slice(0, 3)
    .join("-") ?? "client";

function Consent({ query, about }: { query: string; about: ConsentAnswer }): JSX.Element {
  const { me, token, may } = useSession();
  const roles = rolesToGive(me.role);
  const [name, setName] = useState(nameFor(about.client_name) + (may("manage_tokens") ? "" : `-${me.name}`));
  const [role, setRole] = useState(roles.includes("agent") ? "agent" : "viewer");
  const [allow, setAllow] = useState(me.allow.join("\n"));
  const [expires, setExpires] = useState("90d");
  const [takenName, setTakenName] = useState<string>();
  const [replace, setReplace] = useState(false);
  const isTaken = takenName === name;
  const { run, busy, error, data: isDone } = useAction<boolean>();
  const agree = async (): Promise<boolean> => {
    const selectors = allow.split("\n").flatMap((line) => line.trim() || []);
    const wanted = {
      name: name.trim(),
      role,
      allow: selectors,
      expires_in_ms: durationIn(expires),
      replace: isTaken && replace,
    };
    const answer = await ask(token, { query, token: wanted });
    if ("error" in answer && answer.error === "conflict") setTakenName(name);
    if ("error" in answer) throw new Error(answer.error_description);
    location.replace(answer.allow_url!);
    return true;
  };
  if (isDone) return <p role="status">Access is given. You can close this page.</p>;
  return (
    <Card title={`${about.client_name} asks to use this fleet`}>
      <p>
        If you allow it, access goes to <strong>{placeOf(about.redirect_uri)}</strong>.{" "}
        {about.publisher
          ? `Its name is as ${about.publisher} gives it.`
          : "It chose its own name, and nobody has checked that."}{" "}
        Allow it only if you have just asked it to connect.
      </p>
      <Form onSubmit={() => run(agree)}>
        <div class="fields">
          <Field label="Name" hint="Shown in the audit log" value={name} onChange={setName} required />
          <Field
            label="Expires in"
            hint="Such as 12h or 90d"
            value={expires}
            onChange={setExpires}
            placeholder="never"
          />
        </div>
        <Choice label="Role" value={role} onChange={setRole} choices={roles.map((each) => [each, ROLE_WORDS[each]!])} />
        <Field
          label="Allow only"
          hint={`One selector a line. Left empty, it reaches ${me.allow.length > 0 ? "all that you do" : "every device"}.`}
          value={allow}
          onChange={setAllow}
          lines={3}
          code
          placeholder="device(location:lab-A/*)"
        />
        {isTaken && (
          <Tick
            label={`If ${name} is an application that I connected before, replace it`}
            checked={replace}
            onChange={setReplace}
          />
        )}
        <div class="row">
          <button class="solid" disabled={busy}>
            Allow
          </button>
          <button type="button" disabled={busy} onClick={() => location.replace(about.refuse_url)}>
            Refuse
          </button>
        </div>
        <Problem error={error} />
      </Form>
    </Card>
  );
}

/** Where an OAuth client sends a person, to be given a token. */
export function AuthorizePage(): JSX.Element {
  const { token } = useSession();
  const [query] = useState(() => location.hash.replace(/^[^?]*\??/, ""));
  const asked = useQuery((signal) => ask(token, { query }, signal), [query]);
  return (
    <div class="consent">
      <Heading title="Connect an application" />
      <Shown from={asked}>
        {(about) =>
          "error" in about ? (
            <Card title="This request cannot be allowed">
              <Problem error={new Error(about.error_description)} />
              {about.return_url && <a href={about.return_url}>Tell {placeOf(about.return_url)}</a>}
            </Card>
          ) : (
            <Consent query={query} about={about} />
          )
        }
      </Shown>
    </div>
  );
}
