# Holds the job, its records and the store. Every pod mounts it at the same path.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: gilgai-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 100Gi}
