# Has the server import a bucket of old crashes, and waits for the end.
apiVersion: batch/v1
kind: Job
metadata:
  name: stackhasher-import
spec:
  backoffLimit: 3
  template:
    spec:
      restartPolicy: Never
      enableServiceLinks: false
      automountServiceAccountToken: false
      containers:
        - name: import
          image: stackhasher:0.1.0
          args: ["import", "s3://crashes/incoming"]
          envFrom:
            - secretRef: {name: stackhasher-client}
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 128Mi}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
