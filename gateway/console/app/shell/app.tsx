import type { JSX } from "preact";
import { useEffect, useMemo, useState } from "preact/hooks";
import { connect, type Fleet, FleetError, join } from "../../../../client/browser.ts";
import { rightsOf } from "../../../../core/access/roles.ts";
import { useQuery } from "../lib/loading.ts";
import { savedToken } from "../lib/saved.ts";
import { type Session, SessionContext } from "../lib/session.ts";
import { Frame } from "./frame.tsx";
import { SignIn } from "./sign-in.tsx";
import { BASE_URL } from "../lib/base.ts";

const INVITE = /(^|#)fcj1\./;

function SignedIn({
  fleet,
  token,
  onEnd,
}: {
  fleet: Fleet;
  token: string;
  onEnd: (reason?: Error) => void;
}): JSX.Element {
  const { data: me, error } = useQuery((signal) => fleet.access.whoami({ signal }), [fleet], { everyMs: 2000 });
  useEffect(() => void (error instanceof FleetError && error.code === "unauthenticated" && onEnd(error)), [error]);
  const session = useMemo(
    (): Session | undefined =>
      me && { fleet, token, me, may: (right) => rightsOf(me.role, me.allow.length > 0).has(right) },
    [fleet, me?.name],
  );
  if (!session)
    return (
      <p class="loading" role="status">
        {error ? "The control plane cannot be reached. Trying again…" : "Signing in…"}
      </p>
    );
  return (
    <SessionContext.Provider value={session}>
      <Frame disconnected={error !== undefined} onSignOut={() => onEnd()} />
    </SessionContext.Provider>
  );
}

interface Standing {
  fleet?: Fleet;
  token?: string;
  error?: Error;
  joining?: boolean;
}

function standingWith(token: string | undefined, error?: Error): Standing {
  const fleet = token === undefined ? undefined : connect({ url: BASE_URL, token, exactIntegers: true });
  savedToken.write(token);
  return { fleet, token, error };
}

export function App(): JSX.Element {
  const [{ fleet, token, error, joining }, setStanding] = useState<Standing>(() =>
    INVITE.test(location.hash) ? { joining: true } : standingWith(savedToken.read()),
  );
  const signIn = (secret: string): void => {
    setStanding({ joining: true });
    const finding = INVITE.test(secret)
      ? join(`${BASE_URL}/#${secret.replace(/^.*#/, "")}`, { suggestedName: "console" })
      : Promise.resolve({ token: secret });
    // A link that has run out does not sign out someone who is signed in.
    finding
      .then((found) => standingWith(found.token))
      .catch((failure: Error) => standingWith(savedToken.read(), failure))
      .then(setStanding, () => {});
  };
  useEffect(() => {
    const takeLink = (): void => {
      const { hash } = location;
      if (!INVITE.test(hash)) return;
      history.replaceState(null, "", `${BASE_URL}/`);
      signIn(hash);
    };
    takeLink();
    addEventListener("hashchange", takeLink);
    return () => removeEventListener("hashchange", takeLink);
  }, []);
  useEffect(() => () => void fleet?.close(), [fleet]);

  if (joining)
    return (
      <p class="loading" role="status">
        Signing in…
      </p>
    );
  if (!fleet) return <SignIn onSecret={signIn} error={error} />;
  return (
    <SignedIn
      key={token}
      fleet={fleet}
      token={token!}
      onEnd={(reason) => setStanding(standingWith(undefined, reason))}
    />
  );
}
