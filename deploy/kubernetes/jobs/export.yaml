# Has the server export its crashes every night.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: stackhasher-export
spec:
  schedule: "0 3 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 3
      template:
        spec:
          restartPolicy: Never
          enableServiceLinks: false
          automountServiceAccountToken: false
          containers:
            - name: export
              image: stackhasher:0.1.0
              args: ["export", "s3://crashes/archive"]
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
