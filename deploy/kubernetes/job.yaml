# One gilgai job, on a cluster that the Dask operator starts for it and then removes.
# Put the job and its records on the volume, and name an image built from ../Containerfile.
#
# Whoever can connect to a Dask scheduler or worker can run code on it. So the scheduler's pod makes
# a new TLS key on the volume, and every port demands that key. A worker that starts before the key is
# there fails, and is restarted. The operator has no key, so it cannot autoscale: set `replicas`.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: gilgai
spec:
  job:
    spec:
      # The operator removes the cluster when this pod has succeeded or failed, and a pod that is
      # restarted never fails. To resume a run, delete the DaskJob and apply it again.
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: &user
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000  # a new volume belongs to root
        # Otherwise each pod would go through the whole store, and open the key to the group.
        fsGroupChangePolicy: OnRootMismatch
      initContainers:
        # The driver has one try, so it waits for the scheduler, which makes the key first.
        - name: wait
          image: &image gilgai:0.1.0
          command: [timeout, 30m, bash, -c]
          args: ["until (: </dev/tcp/gilgai-scheduler/8786) 2>/dev/null; do sleep 2; done"]
      containers:
        - name: driver
          image: *image
          command: [gilgai, run]
          args:
            - /data/job.toml
            - --out=/data/results.zarr
            - --scheduler=tls://gilgai-scheduler:8786
            - --tls-ca-file=/data/.gilgai-keys/cert.pem
            - --tls-cert=/data/.gilgai-keys/cert.pem
            - --tls-key=/data/.gilgai-keys/key.pem
          resources:
            requests: {cpu: 500m, memory: 1Gi}
          volumeMounts: &mounts
            - {name: data, mountPath: /data}
      volumes: &volumes
        - name: data
          persistentVolumeClaim: {claimName: gilgai-data}
  cluster:
    spec:
      worker:
        replicas: 8
        spec:
          automountServiceAccountToken: false
          securityContext: *user
          containers:
            - name: worker
              image: *image
              command: [dask, worker]
              args:
                - tls://gilgai-scheduler:8786
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=1
                - --death-timeout=60
                - --tls-ca-file=/data/.gilgai-keys/cert.pem
                - --tls-cert=/data/.gilgai-keys/cert.pem
                - --tls-key=/data/.gilgai-keys/key.pem
                - --no-dashboard
                - --dashboard-address=127.0.0.1:0
                - --preload=gilgai.jobs.execution.clusters.no_http
                - --preload=gilgai.jobs.execution.clusters.fence
              env:
                - {name: DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE, value: "False"}
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
              volumeMounts: *mounts
          volumes: *volumes
      scheduler:
        spec:
          automountServiceAccountToken: false
          securityContext: *user
          initContainers:
            - name: keys
              image: *image
              command: [python, -m, gilgai.jobs.execution.clusters.tls]
              args: [/data/.gilgai-keys]
              volumeMounts: *mounts
          containers:
            - name: scheduler
              image: *image
              command: [dask, scheduler]
              args:
                - --protocol=tls
                - --port=8786
                - --tls-ca-file=/data/.gilgai-keys/cert.pem
                - --tls-cert=/data/.gilgai-keys/cert.pem
                - --tls-key=/data/.gilgai-keys/key.pem
                - --no-dashboard
                - --dashboard-address=127.0.0.1:0
                - --preload=gilgai.jobs.execution.clusters.no_http
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
              startupProbe:
                tcpSocket: {port: tcp-comm}
                periodSeconds: 2
                failureThreshold: 60
              resources:
                requests: {cpu: "1", memory: 1Gi}
              volumeMounts: *mounts
          volumes: *volumes
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: gilgai
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
---
# A second barrier, where the network plug-in enforces it: only the job's own pods may connect.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: gilgai
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: gilgai}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {dask.org/cluster-name: gilgai}
