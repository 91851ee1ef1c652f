import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { encode } from "uqr";
import type { CreatedInvite, CreatedToken, CreateTokenOptions } from "../../../../../client/browser.ts";
import { isLoopback } from "../../../../../core/addresses.ts";
import { type RoleName, ROLES } from "../../../../../core/access/roles.ts";
import { inviteLink } from "../../../../../core/access/secrets.ts";
import { when } from "../../lib/format.ts";
import { useAction } from "../../lib/loading.ts";
import { useSession } from "../../lib/session.ts";
import { countIn, durationIn, textIn } from "../../lib/typed.ts";
import { Choice, Field, Form } from "../../parts/fields.tsx";
import { Card } from "../../parts/layout.tsx";
import { Secret } from "../../parts/secret.tsx";
import { Problem } from "../../parts/states.tsx";
import { BASE_URL } from "../../lib/base.ts";

type Typed = Partial<Record<"name" | "role" | "allow" | "expires" | "uses", string>>;
type Bind = (name: keyof Typed) => { value: string | undefined; onChange: (value: string) => void };

function useTyped(role: RoleName): [Typed, Bind] {
  const [typed, setTyped] = useState<Typed>({ role });
  return [
    typed,
    (name) => ({ value: typed[name], onChange: (value) => setTyped((earlier) => ({ ...earlier, [name]: value })) }),
  ];
}

function permissionsOf({ role, allow, expires }: Typed): CreateTokenOptions {
  const grant = textIn(allow);
  return { role: role as RoleName, allow: grant === undefined ? undefined : [grant], expiresInMs: durationIn(expires) };
}

function QrCode({ text }: { text: string }): JSX.Element {
  const { data, size } = encode(text, { border: 3 });
  const modules = data.flatMap((row, y) => row.map((dark, x) => (dark ? `M${x} ${y}h1v1h-1z` : "")));
  return (
    <svg class="qr" role="img" aria-label="The invite's QR code" viewBox={`0 0 ${size} ${size}`}>
      <path d={modules.join("")} />
    </svg>
  );
}

export function NewToken({ onMade }: { onMade: () => void }): JSX.Element {
  const { access } = useSession().fleet;
  const [typed, bind] = useTyped("agent");
  const { run, busy, error, data } = useAction<CreatedToken>();
  return (
    <Card title="New token">
      <Form onSubmit={() => run(() => access.createToken(typed.name!.trim(), permissionsOf(typed)).finally(onMade))}>
        <div class="fields">
          <Field label="Name" {...bind("name")} required />
          <Choice label="Role" {...bind("role")} choices={ROLES} />
          <Field label="Expires in" {...bind("expires")} placeholder="never" />
        </div>
        <Field label="Allow only" {...bind("allow")} code placeholder="device(location:lab-A/*)" />
        <button class="solid" disabled={busy}>
          Make the token
        </button>
        <Problem error={error} />
        {data && (
          <div role="status">
            <p>Keep it now. It cannot be shown again.</p>
            <Secret text={data.token} what="token" />
          </div>
        )}
      </Form>
    </Card>
  );
}

export function NewInvite({ onMade }: { onMade: () => void }): JSX.Element {
  const { access } = useSession().fleet;
  const [typed, bind] = useTyped("device");
  const { run, busy, error, data } = useAction<CreatedInvite>();
  const link = data && (data.link ?? inviteLink(BASE_URL, data.code, data.role));
  return (
    <Card title="New invite">
      <Form
        onSubmit={() =>
          run(() => access.invite({ ...permissionsOf(typed), uses: countIn(typed.uses, "Uses") }).finally(onMade))
        }
      >
        <div class="fields">
          <Choice label="Role" {...bind("role")} choices={ROLES} />
          <Field label="Uses" {...bind("uses")} placeholder="1" />
          <Field label="Expires in" {...bind("expires")} placeholder="15m" />
        </div>
        <Field label="Allow only" {...bind("allow")} code placeholder="device(location:lab-A/*)" />
        <button class="solid" disabled={busy}>
          Make the invite
        </button>
        <Problem error={error} />
        {data && link && (
          <div role="status">
            <p>
              It works until {when(data.expires_at!)}.{" "}
              {isLoopback(new URL(link).hostname) && (
                <>
                  Only this machine can use it. For others, start with <code>fleetcall up --lan</code>.
                </>
              )}
            </p>
            <h3>In a terminal</h3>
            <Secret text={`fleetcall join ${data.code}`} what="command" />
            {data.role === "device" && (
              <p>
                On a machine that has only the device package, the command is <code>fleetcall-edge</code>.
              </p>
            )}
            <h3>
              {data.role === "device" ? "On a phone, to make it a device" : "In a browser, to sign in to the console"}
            </h3>
            <Secret text={link} what="link" />
            <QrCode text={link} />
          </div>
        )}
      </Form>
    </Card>
  );
}
