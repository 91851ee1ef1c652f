import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { Field, Form } from "../parts/fields.tsx";
import { Problem } from "../parts/states.tsx";

export function SignIn({
  onSecret,
  error,
}: {
  onSecret: (secret: string) => void;
  error: Error | undefined;
}): JSX.Element {
  const [secret, setSecret] = useState("");
  return (
    <main class="sign-in">
      <section class="card">
        <h1>
          <img src="assets/icon.svg" alt="" /> fleetcall
        </h1>
        <p class="muted">
          {location.hash.startsWith("#/authorize") ? (
            <>
              An application asks to use this fleet. To decide, paste your own token or the link that{" "}
              <code>fleetcall console</code> prints. The application will not see it.
            </>
          ) : (
            <>
              Open the link that <code>fleetcall console</code> prints, or paste a token or an invite.
            </>
          )}
        </p>
        <Form onSubmit={() => onSecret(secret.trim())}>
          <Field label="Token" secret required value={secret} onChange={setSecret} />
          <button class="solid wide">Sign in</button>
        </Form>
        <Problem error={error} />
      </section>
    </main>
  );
}
