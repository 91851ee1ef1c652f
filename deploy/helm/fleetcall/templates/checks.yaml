{{- /*
Helm applies one object after another, so a change that the API server or NATS rejects would leave the release half
upgraded. These checks refuse such a change while the chart is rendered. They make no object.
*/}}

{{- /* Takes the cause and its cure, and the heading in docs/deploy.md. */}}
{{- define "fleetcall.refuse" }}
{{- fail (printf "%s\nNothing was changed. See %q in docs/deploy.md." (first .) (last .)) }}
{{- end }}

{{- /* A Kubernetes quantity in thousandths, since 1.5Gi is stored as 1536Mi. */}}
{{- define "fleetcall.quantity" }}
{{- $unit := regexFind "[a-zA-Z]*$" (toString .) }}
{{- $units := dict "m" 1e-3 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "P" 1e15 "Ki" 0x1p10 "Mi" 0x1p20 "Gi" 0x1p30 "Ti" 0x1p40 "Pi" 0x1p50 }}
{{- printf "%.0f" (mulf (trimSuffix $unit (toString .)) (get $units $unit | default 1) 1000) }}
{{- end }}

{{- /* A running workload's variables as JSON, by name. That of a Secret's key is the Secret's name. */}}
{{- define "fleetcall.liveEnv" }}
{{- $env := dict }}
{{- range (dig "spec" "template" "spec" "containers" list .) }}
{{- range .env }}
{{- $_ := set $env .name (.value | default (dig "valueFrom" "secretKeyRef" "name" "" .)) }}
{{- end }}
{{- end }}
{{- toJson $env }}
{{- end }}

{{- /* The Secrets that a running workload mounts, as JSON, by the volume's name. */}}
{{- define "fleetcall.liveFolders" }}
{{- $folders := dict }}
{{- range (dig "spec" "template" "spec" "volumes" list .) }}
{{- if .secret }}{{ $_ := set $folders .name .secret.secretName }}{{ end }}
{{- end }}
{{- toJson $folders }}
{{- end }}

{{- /* Takes the root, a Secret's name and a key. Empty if there is no such value. */}}
{{- define "fleetcall.liveSecret" }}
{{- dig "data" (last .) "" (lookup "v1" "Secret" (first .).Release.Namespace (index . 1)) | b64dec }}
{{- end }}

{{- /* Takes the root, an existingSecret and a key. Gives what the release will use, or a word for what it will generate. */}}
{{- define "fleetcall.nextSecret" }}
{{- $given := index . 1 }}
{{- $generated := printf "%s-%s" (include "fleetcall.name" (first .)) (eq (last .) "ca.crt" | ternary "tls" "secrets") }}
{{- include "fleetcall.liveSecret" (list (first .) ($given | default $generated) (last .)) | default (empty $given | ternary "(generated)" "") }}
{{- end }}

{{- $name := include "fleetcall.name" . }}
{{- $namespace := .Release.Namespace }}
{{- $kubectl := print "\n  kubectl -n " $namespace }}
{{- $nats := .Values.nats }}
{{- $settings := include "fleetcall.env" (list . "dispatcher") | fromJson }}

{{- with $nats.external }}
{{- if and (hasPrefix "nats:" .url) (not (or .caSecret .certSecret .tlsFirst (has $settings.FLEETCALL_INSECURE (list "true" "1")))) }}
{{- fail "nats.external.url is cleartext. Use tls://, or allow it with env.FLEETCALL_INSECURE=true." }}
{{- end }}
{{- if and .nkeySecret (or .credsSecret $nats.existingSecret) }}
{{- fail "nats.external.nkeySecret takes the place of nats.external.credsSecret and nats.existingSecret. Give only one." }}
{{- end }}
{{- if and (not .url) (or .nkeySecret .certSecret .tlsFirst .domain) }}
{{- fail "nkeySecret, certSecret, tlsFirst and domain are for an outside NATS. Set nats.external.url too." }}
{{- end }}
{{- end }}

{{- range $component := list "dispatcher" "registry" "gateway" "nats" }}
{{- $resources := (get $.Values $component).resources | default dict }}
{{- range $resource, $request := $resources.requests }}
{{- $limit := get ($resources.limits | default dict) $resource }}
{{- if and $limit (gt (include "fleetcall.quantity" $request | float64) (include "fleetcall.quantity" $limit | float64)) }}
{{- fail (printf "%s.resources requests %v of %s, which is over its limit of %v. Raise the limit too." $component $request $resource $limit) }}
{{- end }}
{{- end }}
{{- end }}

{{- $deployment := lookup "apps/v1" "Deployment" $namespace (print $name "-dispatcher") }}
{{- $dispatcher := include "fleetcall.liveEnv" $deployment | fromJson }}
{{- if and $dispatcher (not .Values.natsOnly) }}
{{- $wasBundled := contains (printf "//%s-nats-0." $name) $dispatcher.FLEETCALL_NATS_URL }}
{{- $isBundled := contains (printf "//%s-nats-0." $name) $settings.FLEETCALL_NATS_URL }}
{{- if ne $wasBundled $isBundled }}
{{- include "fleetcall.refuse" (list (print
  "nats.external.url moves the release between the bundled NATS and an outside one, and the data would stay behind. "
  "Stop the services with natsOnly=true, make a backup, switch to the other NATS, restore it there, then set natsOnly=false."
) "Moving to another NATS") }}
{{- end }}

{{- $secret := include "fleetcall.adminSecret" . }}
{{- $running := include "fleetcall.liveSecret" (list . $dispatcher.FLEETCALL_ADMIN_TOKEN "admin-token") }}
{{- $accepted := list (include "fleetcall.nextSecret" (list . .Values.adminToken.existingSecret "admin-token")) (include "fleetcall.liveSecret" (list . $secret "previous-admin-token")) $settings.FLEETCALL_PREVIOUS_ADMIN_TOKEN }}
{{- if and $running (first $accepted) (not (has $running $accepted)) }}
{{- include "fleetcall.refuse" (list (print
  "The Secret " $secret " has another admin token, so new pods would refuse to start beside the running ones. "
  "Name a Secret that also has the present token in the key previous-admin-token, then upgrade again."
) "Changing a secret") }}
{{- end }}
{{- end }}

{{- $set := lookup "apps/v1" "StatefulSet" $namespace (print $name "-nats") }}
{{- $env := include "fleetcall.liveEnv" $set | fromJson }}
{{- if not $nats.external.url }}
{{- if not (regexMatch `^\+?[0-9.]+([eE][+-]?[0-9]+|[mkMGTPE]|[KMGTPE]i)?$` $nats.storage.size) }}
{{- fail (printf "nats.storage.size is %q, which is not a Kubernetes quantity such as 20Gi." $nats.storage.size) }}
{{- end }}
{{- $size := include "fleetcall.quantity" $nats.storage.size | float64 }}

{{- /* Volumes outlive the StatefulSet, and a new one takes them as they are. */}}
{{- $claims := list }}
{{- $nodes := 0 }}
{{- range $at := until 5 }}
{{- $claim := lookup "v1" "PersistentVolumeClaim" $namespace (printf "data-%s-nats-%d" $name $at) }}
{{- /* The routes tell the cluster's size even while it is scaled down by hand. */}}
{{- if or (and $claim (not $set)) (hasKey $env (print "ROUTE_" $at)) }}
{{- $nodes = add1 $at }}
{{- if $claim }}{{ $claims = append $claims $claim }}{{ end }}
{{- end }}
{{- end }}
{{- if and $nodes (ne (int $nodes) (int $nats.replicas)) }}
{{- include "fleetcall.refuse" (list (printf
  "nats.replicas is %v, but the stored data belongs to a NATS of %d, and that number cannot change in place. Set nats.replicas=%d, or restore a backup into a new release."
  $nats.replicas $nodes $nodes
) "Moving to another NATS") }}
{{- end }}

{{- $templates := dig "spec" "volumeClaimTemplates" list $set }}
{{- range $claim := $templates | default $claims }}
{{- $class := $claim.spec.storageClassName | default "" }}
{{- if and (or $set $nats.storage.className) (ne $class $nats.storage.className) }}
{{- include "fleetcall.refuse" (list (printf
  "nats.storage.className is %q, but the volumes were made with %q, and a volume cannot change its class. Keep that value, or restore a backup into a new release."
  $nats.storage.className $class
) "Moving to another NATS") }}
{{- end }}
{{- end }}

{{- /* The StatefulSet records a size, but only for new claims. Those that exist may have another. */}}
{{- $recorded := "" }}
{{- range $templates }}{{ $recorded = .spec.resources.requests.storage }}{{ end }}
{{- if not (and $recorded (eq $size (include "fleetcall.quantity" $recorded | float64))) }}
{{- $smaller := "" }}
{{- range $claims | default $templates }}
{{- $present := .spec.resources.requests.storage }}
{{- if lt $size (include "fleetcall.quantity" $present | float64) }}
{{- include "fleetcall.refuse" (list (printf
  "nats.storage.size is %s, but a volume cannot shrink from %s. Set nats.storage.size=%s, or restore a backup into a new release."
  $nats.storage.size $present $present
) "Moving to another NATS") }}
{{- else if gt $size (include "fleetcall.quantity" $present | float64) }}
{{- $smaller = $present }}
{{- end }}
{{- end }}
{{- $orphan := print $kubectl " delete statefulset " $name "-nats --cascade=orphan --ignore-not-found" }}
{{- if $smaller }}
{{- $names := list }}
{{- range until (int $nats.replicas) }}{{ $names = append $names (printf "data-%s-nats-%d" $name .) }}{{ end }}
{{- include "fleetcall.refuse" (list (print
  "nats.storage.size is " $nats.storage.size ", and Helm cannot grow the volumes from " $smaller ". "
  "Run these, which leave NATS running, then try again:"
  $kubectl " patch pvc " (join " " $names) ` -p '{"spec":{"resources":{"requests":{"storage":"` $nats.storage.size `"}}}}'`
  $orphan
) "Growing the volumes") }}
{{- else if $set }}
{{- include "fleetcall.refuse" (list (print
  "The volumes already have " $nats.storage.size ", but the StatefulSet says " $recorded ", which Helm cannot change. "
  "Run this, which leaves NATS running, then try again:" $orphan
) "Growing the volumes") }}
{{- end }}
{{- end }}

{{- /* The nodes restart one by one, and the first would wait for ever for peers that it cannot talk to. */}}
{{- if and $set (gt (int $nodes) 1) }}
{{- $change := "" }}
{{- $passwords := list (include "fleetcall.liveSecret" (list . $env.PASSWORD "nats-password")) (include "fleetcall.nextSecret" (list . $nats.existingSecret "nats-password")) }}
{{- if eq (compact $passwords | uniq | len) 2 }}{{ $change = "The NATS password" }}{{ end }}
{{- $tlsSecret := get (include "fleetcall.liveFolders" $set | fromJson) "tls" }}
{{- if ne (not (empty $tlsSecret)) .Values.tls.enabled }}
{{- $change = "tls.enabled" }}
{{- else if and $tlsSecret (ne $tlsSecret (include "fleetcall.tlsSecret" .)) }}
{{- $trusted := include "fleetcall.liveSecret" (list . $tlsSecret "ca.crt") | nospace }}
{{- $next := include "fleetcall.nextSecret" (list . .Values.tls.existingSecret "ca.crt") | nospace }}
{{- if and $trusted $next (not (or (contains $next $trusted) (contains $trusted $next))) }}
{{- $change = "The certificate authority" }}
{{- end }}
{{- end }}
{{- if $change }}
{{- include "fleetcall.refuse" (list (print
  $change " cannot change while the NATS nodes run, since old and new nodes could not talk to one another. "
  "Stop NATS, which keeps its volumes, then upgrade again:"
  $kubectl " delete statefulset " $name "-nats"
) "Changing a secret") }}
{{- end }}
{{- end }}
{{- end }}

{{- /*
A first install may name a Secret that appears later. A running release may not switch to one: its new pods would not
start, and the checks above would have nothing to compare the next change with.
*/}}
{{- $workload := $deployment | default $set }}
{{- $folders := include "fleetcall.liveFolders" $workload | fromJson }}
{{- $tls := .Values.tls.enabled | ternary .Values.tls dict }}
{{- /* Each has the value's name, the Secret that it names, the one in use, and the keys. */}}
{{- $uses := list }}
{{- if $workload }}
{{- $uses = list
  (list "nats.existingSecret" $nats.existingSecret ($env.PASSWORD | default $dispatcher.FLEETCALL_NATS_PASSWORD) "nats-password")
  (list "tls.existingSecret" $tls.existingSecret $folders.tls "tls.crt" "tls.key" "ca.crt")
}}
{{- end }}
{{- if $deployment }}
{{- $uses = concat $uses (list
  (list "adminToken.existingSecret" .Values.adminToken.existingSecret $dispatcher.FLEETCALL_ADMIN_TOKEN "admin-token")
  (list "tls.clientCaSecret" $tls.clientCaSecret (get $folders "client-ca") "ca.crt")
  (list "nats.external.credsSecret" $nats.external.credsSecret (get $folders "nats-creds") "nats.creds")
  (list "nats.external.nkeySecret" $nats.external.nkeySecret (get $folders "nats-nkey") "nats.nk")
  (list "nats.external.caSecret" $nats.external.caSecret (get $folders "nats-ca") "ca.crt")
  (list "nats.external.certSecret" $nats.external.certSecret (get $folders "nats-cert") "tls.crt" "tls.key")
) }}
{{- end }}
{{- range $use := $uses }}
{{- $next := index $use 1 }}
{{- if and $next (ne $next (index $use 2 | default "")) }}
{{- $found := lookup "v1" "Secret" $namespace $next }}
{{- range $key := slice $use 3 }}
{{- if not (dig "data" $key "" $found) }}
{{- include "fleetcall.refuse" (list (printf
  "%s names the Secret %s, which %s, so new pods could not start. Correct the name, or make that Secret with %s in the namespace %s first."
  (first $use) $next (empty $found | ternary "does not exist" (print "has no " $key)) (slice $use 3 | join ", ") $namespace
) "Changing a secret") }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
