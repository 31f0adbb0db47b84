# Leave this file out if you have an S3 store, and name that one in settings.yaml.
apiVersion: v1
kind: Service
metadata:
  name: s3
spec:
  selector: {app: s3}
  ports: [{port: 7070}]
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: s3
spec:
  serviceName: s3
  selector: {matchLabels: {app: s3}}
  template:
    metadata: {labels: {app: s3}}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: bucket
          image: versity/versitygw:v1.8.0
          command: [mkdir, -p, /data/buckets/closure-study]
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: data, mountPath: /data}]
      containers:
        - name: s3
          image: versity/versitygw:v1.8.0
          args: [--port, ":7070", --health, /health, posix, /data/buckets]
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          env:
            - name: ROOT_ACCESS_KEY_ID
              valueFrom: {secretKeyRef: {name: closure-study, key: AWS_ACCESS_KEY_ID}}
            - name: ROOT_SECRET_ACCESS_KEY
              valueFrom: {secretKeyRef: {name: closure-study, key: AWS_SECRET_ACCESS_KEY}}
          volumeMounts: [{name: data, mountPath: /data}]
          resources: {requests: {cpu: 250m, memory: 256Mi}}
          startupProbe:
            httpGet: {path: /health, port: 7070}
            failureThreshold: 30
          readinessProbe:
            httpGet: {path: /health, port: 7070}
            timeoutSeconds: 10
          livenessProbe:
            httpGet: {path: /health, port: 7070}
            timeoutSeconds: 10
            failureThreshold: 6
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 100Gi}}
