import type { Container } from "./containers.ts";

export type Pod = Container & { role: string; spec };

/** The pods that Kubernetes would make of a release's objects. */
export function podsOf(objects, addressOf: (host: string) => string = () => "127.0.0.1"): Pod[] {
  const named = (kind: string, name: string) =>
    objects.find((each) => each.kind === kind && each.metadata.name === name);
  const secret = (name: string): Record<string, string> =>
    Object.fromEntries(Object.entries<string>(named("Secret", name).data).map(([key, value]) => [key, atob(value)]));

  return objects.flatMap(({ metadata, spec: workload }) => {
    if (!workload?.template) return [];
    const { spec } = workload.template;
    const [{ name: role, image, args, env: declared, volumeMounts = [] }] = spec.containers;
    const length = workload.replicas ?? named("HorizontalPodAutoscaler", metadata.name).spec.minReplicas;
    return Array.from({ length }, (_, at) => {
      const name = `${metadata.name}-${at}`;
      const host = workload.serviceName ? `${name}.${workload.serviceName}.${metadata.namespace}.svc` : name;
      const fields = { "metadata.name": name, "status.podIP": addressOf(host) };
      const env = {};
      for (const { name: variable, value, valueFrom } of declared) {
        const reference = valueFrom?.secretKeyRef;
        const given = value?.replace(/\$\((\w+)\)/g, (_, earlier) => env[earlier]);
        env[variable] =
          given ?? (reference ? secret(reference.name)[reference.key] : fields[valueFrom.fieldRef.fieldPath]);
      }
      const files = {};
      for (const { name: volumeName, mountPath } of volumeMounts) {
        const volume = spec.volumes.find((each) => each.name === volumeName);
        const contents =
          !volume || volume.emptyDir
            ? { "": "" }
            : volume.secret
              ? secret(volume.secret.secretName)
              : named("ConfigMap", volume.configMap.name).data;
        for (const [file, text] of Object.entries(contents)) files[`${mountPath}/${file}`] = text;
      }
      return { host, role, image, args, env, files, spec };
    });
  });
}

/** What one of a pod's probes asks for. */
export function probeOf(
  {
    spec: {
      containers: [container],
    },
  }: Pod,
  probe: string,
): { port: number; path: string } {
  const { path, port } = container[probe].httpGet;
  return { path, port: container.ports.find(({ name }) => name === port).containerPort };
}
