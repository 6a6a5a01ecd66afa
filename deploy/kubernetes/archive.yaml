# Exports, restores and applies retention.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: stackhasher-archive
spec:
  replicas: 1
  selector:
    matchLabels: {app: stackhasher, role: archive}
  template:
    metadata:
      labels: {app: stackhasher, role: archive}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080"}
    spec:
      # Service links would add variables such as STACKHASHER_PORT, which are not settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      containers:
        - name: archive
          image: stackhasher:0.1.0
          args: ["serve", "--roles", "archive", "--data", "/data", "--listen", "0.0.0.0:8080"]
          envFrom:
            - configMapRef: {name: stackhasher}
            - secretRef: {name: stackhasher}
          ports:
            - {name: http, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 1Gi}
          volumeMounts:
            - {name: scratch, mountPath: /data, subPath: data}
            - {name: scratch, mountPath: /tmp, subPath: tmp}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
      volumes:
        - {name: scratch, emptyDir: {}}
