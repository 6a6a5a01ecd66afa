# How the jobs reach the server. The token comes from `stackhasher token create --role admin`.
apiVersion: v1
kind: Secret
metadata:
  name: stackhasher-client
stringData:
  STACKHASHER_SERVER: http://stackhasher:8080
  STACKHASHER_TOKEN: REPLACE
