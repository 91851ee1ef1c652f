{{/*
Decides who sets the number of a role's pods. Takes the root and the role, and gives YAML with:
  replicas   the Deployment's field, unless it is left out
  held       true if that field only repeats the running number
  min, max   the autoscaler's bounds, if there is one
*/}}
{{- define "fleetcall.scaling" -}}
{{- $root := first . }}
{{- $own := get $root.Values (last .) }}
{{- $name := printf "%s-%s" (include "fleetcall.name" $root) (last .) }}
{{- $live := lookup "apps/v1" "Deployment" $root.Release.Namespace $name }}
{{- $running := dig "spec" "replicas" 0 $live | int }}

{{- /* With server-side apply, as in Helm 4, changing a field that someone else has set is a conflict. */}}
{{- $serverSide := false }}
{{- $scaledByOthers := false }}
{{- range dig "metadata" "managedFields" list $live }}
{{- $fields := dig "fieldsV1" "f:spec" dict . }}
{{- if and (eq .operation "Apply") (hasKey $fields "f:selector") }}
{{- $serverSide = true }}
{{- else if hasKey $fields "f:replicas" }}
{{- $scaledByOthers = true }}
{{- end }}
{{- end }}
{{- $wouldConflict := and $serverSide $scaledByOthers }}

{{- if $own.autoscaling.enabled }}
min: {{ $own.replicas }}
max: {{ max $own.replicas $own.autoscaling.maxReplicas }}
{{- /* Taking the field out of a manifest that had it resets it to 1, unless the autoscaler owns it by then. */}}
{{- if and $live (not $wouldConflict) }}
{{- $wasHeld := dig "metadata" "annotations" "fleetcall/replicas" "" $live }}
{{- if or $wasHeld (not (lookup "autoscaling/v2" "HorizontalPodAutoscaler" $root.Release.Namespace $name)) }}
replicas: {{ $running }}
held: true
{{- end }}
{{- end }}

{{- else if and $wouldConflict (ne $running (int $own.replicas)) }}
{{- if eq $running 0 }}
{{- fail (printf "The Deployment %s was scaled to 0 by hand, and Helm cannot scale it up again. Nothing was changed. Delete it, then upgrade again:\n  kubectl -n %s delete deployment %s" $name $root.Release.Namespace $name) }}
{{- end }}
{{- /* Helm may not change the number, so an autoscaler with equal bounds does. The next upgrade removes it. */}}
min: {{ $own.replicas }}
max: {{ $own.replicas }}

{{- else }}
replicas: {{ $own.replicas }}
{{- end }}
{{- end }}
