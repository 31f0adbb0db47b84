apiVersion: v1
kind: ConfigMap
metadata:
  name: s3-client
data:
  AWS_DEFAULT_REGION: us-east-1
  AWS_EC2_METADATA_DISABLED: "true"
  AWS_ENDPOINT_URL: http://s3:7070
