# nuthatch beside an application, which reaches every shard at 127.0.0.1:22121.
# Needs Kubernetes 1.29 or later, an image built from the Dockerfile, and a secret:
#
#   kubectl create secret generic nuthatch --from-file=redis-password --from-file=admin-token
apiVersion: v1
kind: ConfigMap
metadata:
  name: nuthatch
data:
  nuthatch.yml: |
    main:
      listen: 127.0.0.1:22121
      redis: true
      redis_auth_file: /run/secrets/nuthatch/redis-password
      hash_tag: "{}"
      timeout: 2s
      servers:
        - redis-0.redis:6379:1 shard-0
        - redis-1.redis:6379:1 shard-1
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: app
spec:
  replicas: 2
  selector:
    matchLabels: {app: app}
  template:
    metadata:
      labels: {app: app}
    spec:
      securityContext:
        fsGroup: 65532
      # As an init container that keeps running, it starts before the application and stops after it.
      initContainers:
        - name: nuthatch
          image: nuthatch:0.1.0
          restartPolicy: Always
          args:
            - --conf-file=/etc/nuthatch/nuthatch.yml
            - --watch
            - --workers=1
            - --log-format=json
            - --admin-addr=0.0.0.0:9122
            - --admin-token-file=/run/secrets/nuthatch/admin-token
          ports:
            - {name: admin, containerPort: 9122}
          # /healthz says that the process works. No server that is down makes it fail.
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 1
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 256Mi}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          # Whole volumes: a file mounted with subPath is never updated.
          volumeMounts:
            - {name: config, mountPath: /etc/nuthatch, readOnly: true}
            - {name: secrets, mountPath: /run/secrets/nuthatch, readOnly: true}
      containers:
        - name: app
          image: your-app:latest
          env:
            - {name: REDIS_ADDR, value: "127.0.0.1:22121"}
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: nuthatch, key: redis-password}
      volumes:
        - name: config
          configMap: {name: nuthatch}
        - name: secrets
          secret: {secretName: nuthatch, defaultMode: 0440}
