apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: ray
spec:
  rayVersion: 2.61.0
  enableInTreeAutoscaling: true
  autoscalerOptions:
    # It takes each pod for one Ray node, so no pod may restart. Needs KubeRay 1.4 or later.
    version: v2
    idleTimeoutSeconds: 120
    securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
    env:
      - name: RAY_AUTH_TOKEN
        valueFrom: {secretKeyRef: {name: closure-study, key: RAY_AUTH_TOKEN}}
  headGroupSpec:
    serviceType: ClusterIP
    # The head runs the drivers. Trials go to the workers.
    rayStartParams: {dashboard-host: 0.0.0.0, num-cpus: "0"}
    template:
      spec:
        enableServiceLinks: false
        restartPolicy: Never
        securityContext:
          runAsNonRoot: true
          runAsUser: 1000
          runAsGroup: 1000
          seccompProfile: {type: RuntimeDefault}
        containers:
          - name: head
            image: closure-study:0.1.0
            securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
            envFrom: [{configMapRef: {name: s3-client}}]
            env:
              - {name: MLFLOW_TRACKING_URI, value: "http://mlflow:5000"}
              - {name: MLFLOW_TRACKING_USERNAME, value: admin}
              - name: MLFLOW_TRACKING_PASSWORD
                valueFrom: {secretKeyRef: {name: closure-study, key: MLFLOW_TRACKING_PASSWORD}}
              - name: RAY_AUTH_TOKEN
                valueFrom: {secretKeyRef: {name: closure-study, key: RAY_AUTH_TOKEN}}
              - name: AWS_ACCESS_KEY_ID
                valueFrom: {secretKeyRef: {name: closure-study, key: AWS_ACCESS_KEY_ID}}
              - name: AWS_SECRET_ACCESS_KEY
                valueFrom: {secretKeyRef: {name: closure-study, key: AWS_SECRET_ACCESS_KEY}}
            resources:
              requests: {cpu: "2", memory: 6Gi}
              limits: {cpu: "2", memory: 6Gi}
            readinessProbe:
              httpGet: {path: /api/gcs_healthz, port: 8265}
              timeoutSeconds: 10
  workerGroupSpecs:
    - groupName: cpu
      replicas: 1
      # With 0, a study first waits for the autoscaler to add a pod.
      minReplicas: 1
      maxReplicas: 16
      rayStartParams: {}
      template:
        spec:
          enableServiceLinks: false
          restartPolicy: Never
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
            runAsGroup: 1000
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: worker
              image: closure-study:0.1.0
              securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
              envFrom: [{configMapRef: {name: s3-client}}]
              env:
                - name: RAY_AUTH_TOKEN
                  valueFrom: {secretKeyRef: {name: closure-study, key: RAY_AUTH_TOKEN}}
                - name: AWS_ACCESS_KEY_ID
                  valueFrom: {secretKeyRef: {name: closure-study, key: AWS_ACCESS_KEY_ID}}
                - name: AWS_SECRET_ACCESS_KEY
                  valueFrom: {secretKeyRef: {name: closure-study, key: AWS_SECRET_ACCESS_KEY}}
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {cpu: "4", memory: 8Gi}
              readinessProbe:
                httpGet: {path: /api/local_raylet_healthz, port: 52365}
                timeoutSeconds: 10
