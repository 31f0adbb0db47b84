apiVersion: v1
kind: Service
metadata:
  name: mlflow
spec:
  selector: {app: mlflow}
  ports: [{port: 5000}]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: mlflow
spec:
  selector: {matchLabels: {app: mlflow}}
  template:
    metadata: {labels: {app: mlflow}}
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
      containers:
        - name: mlflow
          image: closure-study:0.1.0
          command: [start-mlflow, --host=0.0.0.0, --port=5000]
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          envFrom: [{configMapRef: {name: s3-client}}]
          env:
            - name: MLFLOW_ARTIFACTS_DESTINATION
              value: s3://closure-study/storage/mlflow-artifacts
            - name: MLFLOW_BACKEND_STORE_URI
              value: postgresql+psycopg2://mlflow@postgres:5432/mlflow
            - name: MLFLOW_SERVER_ALLOWED_HOSTS
              value: "mlflow:5000,localhost:*,127.0.0.1:*"
            - name: MLFLOW_AUTH_ADMIN_PASSWORD
              valueFrom: {secretKeyRef: {name: closure-study, key: MLFLOW_TRACKING_PASSWORD}}
            - name: MLFLOW_FLASK_SERVER_SECRET_KEY
              valueFrom: {secretKeyRef: {name: closure-study, key: MLFLOW_FLASK_SERVER_SECRET_KEY}}
            - name: PGPASSWORD
              valueFrom: {secretKeyRef: {name: closure-study, key: POSTGRES_PASSWORD}}
            - name: AWS_ACCESS_KEY_ID
              valueFrom: {secretKeyRef: {name: closure-study, key: AWS_ACCESS_KEY_ID}}
            - name: AWS_SECRET_ACCESS_KEY
              valueFrom: {secretKeyRef: {name: closure-study, key: AWS_SECRET_ACCESS_KEY}}
          resources: {requests: {cpu: 500m, memory: 1Gi}}
          startupProbe:
            httpGet: {path: /health, port: 5000}
            failureThreshold: 30
          readinessProbe:
            httpGet: {path: /health, port: 5000}
            timeoutSeconds: 10
          livenessProbe:
            httpGet: {path: /health, port: 5000}
            timeoutSeconds: 10
            failureThreshold: 6
