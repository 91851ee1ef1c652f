import { webcrypto } from "node:crypto";
import { writeFileSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import * as x509 from "@peculiar/x509";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const LOOPBACK_HOSTS = ["127.0.0.1", "localhost", "fleet.test"];

const newKeys = () => webcrypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);

/** Makes an authority in a folder. `issue` gives a certificate for loopback or `hosts`, as PEM text and as files. */
export async function makeAuthority(folder: string, name: string, rootDates = {}) {
  const save = (file: string, text: string) => (writeFileSync(join(folder, file), text), join(folder, file));
  const keys = await newKeys();
  const notBefore = new Date(Date.now() - 60_000);
  const root = await x509.X509CertificateGenerator.createSelfSigned({
    name: `CN=${name}`,
    notBefore,
    ...rootDates,
    signingAlgorithm: ALGORITHM,
    keys,
    extensions: [new x509.BasicConstraintsExtension(true, undefined, true)],
  });
  const issue = async (subject: string, dates: { notBefore?: Date; notAfter?: Date } = {}, hosts = LOOPBACK_HOSTS) => {
    const own = await newKeys();
    const names = hosts.map((value) => ({ type: isIP(value) ? "ip" : "dns", value }) as const);
    const certificate = await x509.X509CertificateGenerator.create({
      subject: `CN=${subject}`,
      issuer: root.subject,
      notBefore,
      ...dates,
      signingAlgorithm: ALGORITHM,
      publicKey: own.publicKey,
      signingKey: keys.privateKey,
      extensions: [new x509.SubjectAlternativeNameExtension(names)],
    });
    const cert = certificate.toString("pem");
    const key = x509.PemConverter.encode(await webcrypto.subtle.exportKey("pkcs8", own.privateKey), "PRIVATE KEY");
    return { cert, key, certFile: save(`${name}-${subject}.crt`, cert), keyFile: save(`${name}-${subject}.key`, key) };
  };
  return { ca: root.toString("pem"), caFile: save(`${name}.crt`, root.toString("pem")), issue };
}
