import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { TokenInfo } from "../../../../../client/browser.ts";
import { brief, counted, when } from "../../lib/format.ts";
import { useAction, useQuery } from "../../lib/loading.ts";
import { useSession } from "../../lib/session.ts";
import { useConfirm } from "../../parts/confirm.tsx";
import { PLAIN_TYPING, Tick } from "../../parts/fields.tsx";
import { Card, Heading, Table } from "../../parts/layout.tsx";
import { Empty, Problem, Shown } from "../../parts/states.tsx";
import { NewInvite, NewToken } from "./issue.tsx";

const MOST_SHOWN = 200;

function termsOf({ state, invite, oauth_client, created_by, expires_at }: TokenInfo): string {
  const used = invite && `invite, ${invite.used} of ${invite.uses} used`;
  const client = oauth_client && `${oauth_client.name}, authorized by ${created_by}`;
  return [used, client, state !== "active" ? state : expires_at ? `until ${when(expires_at)}` : "no expiry"]
    .filter(Boolean)
    .join(", ");
}

export function AccessPage(): JSX.Element {
  const {
    fleet: { access },
    me,
  } = useSession();
  const [includeEnded, setIncludeEnded] = useState(false);
  const [sought, setSought] = useState("");
  const listed = useQuery((signal) => access.listTokens({ tenant: me.tenant, includeEnded, signal }), [includeEnded], {
    everyMs: 10_000,
  });
  const revoking = useAction();
  const confirm = useConfirm();
  const revoke = async (name: string): Promise<unknown> => {
    const effect =
      name === me.name
        ? "This is your own token, so you will be signed out."
        : "Its streams end, its devices stop, and its schedules end.";
    const question = { title: `Revoke ${name}?`, notes: [effect], yes: "Revoke it" };
    return (await confirm(question)) && access.revokeToken(name).then(listed.reload);
  };
  return (
    <>
      <Heading title="Access" note={`Who may do what in the tenant ${me.tenant}.`} />
      <div class="columns side-first">
        <Card title="Tokens and invites">
          <div class="row spread">
            <input
              {...PLAIN_TYPING}
              type="search"
              aria-label="Find a name"
              placeholder="Find a name"
              value={sought}
              onInput={(event) => setSought(event.currentTarget.value)}
            />
            <Tick label="Also those that have ended" checked={includeEnded} onChange={setIncludeEnded} />
          </div>
          <Problem error={revoking.error} />
          <Shown from={listed}>
            {({ tokens }) => {
              const found = tokens.filter(({ name }) => name.includes(sought.trim()));
              if (found.length === 0) return <Empty title="No tokens match" />;
              return (
                <>
                  <Table
                    headings={["Name", "Role", "Terms", ""]}
                    rows={found.slice(0, MOST_SHOWN).map((token) => [
                      token.name,
                      <strong>
                        {token.name}
                        {token.name === me.name && <span class="muted"> (you)</span>}
                      </strong>,
                      <>
                        {token.role} {token.allow.length > 0 && <code>{brief(token.allow.join("  "))}</code>}
                      </>,
                      termsOf(token),
                      token.state === "active" && (
                        <button
                          class="danger"
                          aria-label={`Revoke ${token.name}`}
                          onClick={() => revoking.run(() => revoke(token.name))}
                        >
                          Revoke
                        </button>
                      ),
                    ])}
                  />
                  {found.length > MOST_SHOWN && (
                    <p class="muted">
                      The first {MOST_SHOWN} of {counted(found.length, "token")}.
                    </p>
                  )}
                </>
              );
            }}
          </Shown>
        </Card>
        <div>
          <NewInvite onMade={listed.reload} />
          <NewToken onMade={listed.reload} />
        </div>
      </div>
    </>
  );
}
