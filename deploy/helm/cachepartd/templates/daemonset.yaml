{{- $config := .Values.config | default dict }}
{{- if and $config.cross_node (eq .Values.security.seccompProfile.type "RuntimeDefault") }}
{{- fail "config.cross_node migrates memory, which the runtime's default seccomp filter refuses; set security.seccompProfile.type to Unconfined, or to Localhost with a profile that allows it" }}
{{- end }}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: {{ include "cachepartd.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "cachepartd.labels" . | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- include "cachepartd.selector" . | nindent 6 }}
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      # A second daemon on a node refuses to start, so the old pod must go first.
      maxSurge: 0
      maxUnavailable: {{ .Values.maxUnavailable }}
  template:
    metadata:
      labels:
        {{- merge (include "cachepartd.selector" . | fromYaml) (.Values.podLabels | default dict) | toYaml | nindent 8 }}
      annotations:
        {{- merge (dict "checksum/restart-settings" (include "cachepartd.restartChecksum" .)) (.Values.podAnnotations | default dict) | toYaml | nindent 8 }}
    spec:
      # The daemon counts and moves the node's threads by their ids.
      hostPID: true
      automountServiceAccountToken: false
      # A Service named cachepartd would add CACHEPARTD_* variables, which the daemon takes for bad settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ .Values.terminationGracePeriodSeconds }}
      {{- range $key := list "priorityClassName" "imagePullSecrets" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $.Values $key }}
      {{- dict $key . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      containers:
        - name: cachepartd
          image: {{ include "cachepartd.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [--config=/etc/cachepartd/config.yaml]
          env:
            # The history and its report name the node, and not this pod.
            - name: NODE_NAME
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
          ports:
            - name: metrics
              containerPort: {{ .Values.metrics.port }}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
          # 'kubectl describe' then shows why the daemon refused to start.
          terminationMessagePolicy: FallbackToLogsOnError
          {{- with .Values.resources }}
          resources:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          securityContext:
            # resctrl moves another user's thread only for UID 0.
            runAsUser: 0
            runAsGroup: 0
            privileged: false
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add:
                - BPF
                - PERFMON
                - SYS_NICE
                - DAC_OVERRIDE
                - SYS_PTRACE
                {{- if .Values.security.sysAdmin }}
                - SYS_ADMIN
                {{- end }}
                {{- if $config.socket_group }}
                - CHOWN
                {{- end }}
            {{- pick .Values.security "seccompProfile" "appArmorProfile" "seLinuxOptions" | toYaml | nindent 12 }}
          volumeMounts:
            # With a subPath the kubelet would never update the file.
            - name: config
              mountPath: /etc/cachepartd
              readOnly: true
            - name: run
              mountPath: /run/cachepartd
            - name: state
              mountPath: /var/lib/cachepartd
            # A node without RDT has no /sys/fs/resctrl, so its parent is mounted. readOnly does not reach the
            # mounts below, and so resctrl is writable, even if the node mounts it later.
            - name: sys-fs
              mountPath: /host/sys/fs
              readOnly: true
              mountPropagation: HostToContainer
            - name: cgroup
              mountPath: /host/sys/fs/cgroup
              readOnly: true
            - name: bpf
              mountPath: /host/sys/fs/bpf
              readOnly: true
            {{- if .Values.nri.enabled }}
            # The runtime makes a new socket at each start, so its folder is mounted.
            - name: nri
              mountPath: /run/nri
              readOnly: true
            {{- end }}
      volumes:
        - name: config
          configMap:
            name: {{ include "cachepartd.name" . }}
        # The journal must outlive a pod that is killed, and the lock keeps the systemd service out.
        - name: run
          hostPath: {path: /run/cachepartd, type: DirectoryOrCreate}
        - name: state
          hostPath: {path: /var/lib/cachepartd, type: DirectoryOrCreate}
        - name: sys-fs
          hostPath: {path: /sys/fs, type: Directory}
        - name: cgroup
          hostPath: {path: /sys/fs/cgroup, type: Directory}
        - name: bpf
          hostPath: {path: /sys/fs/bpf, type: Directory}
        {{- if .Values.nri.enabled }}
        - name: nri
          hostPath: {path: {{ dir .Values.nri.socket | quote }}, type: DirectoryOrCreate}
        {{- end }}
