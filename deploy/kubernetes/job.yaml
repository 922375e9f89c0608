# One gilgai job, on a cluster that the Dask operator starts for it and then removes.
# Put the job and its records on the volume, and name an image built from ../Containerfile.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: gilgai
spec:
  job:
    spec:
      restartPolicy: OnFailure  # a second run resumes
      containers:
        - name: driver
          image: &image gilgai:0.1.0
          command: [sh, -c]
          args:
            - exec gilgai run /data/job.toml --out /data/results.zarr --scheduler "$DASK_SCHEDULER_ADDRESS"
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
        replicas: 2
        spec:
          containers:
            - name: worker
              image: *image
              command: [dask, worker]
              args: [--name, $(DASK_WORKER_NAME), --nthreads, "1", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
              env:
                - {name: DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE, value: "False"}
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
              volumeMounts: *mounts
          volumes: *volumes
      scheduler:
        spec:
          containers:
            - name: scheduler
              image: *image
              command: [dask, scheduler]
              args: [--no-dashboard]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
              resources:
                requests: {cpu: "1", memory: 1Gi}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: gilgai
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: gilgai
spec:
  cluster: gilgai
  minimum: 2
  maximum: 64
