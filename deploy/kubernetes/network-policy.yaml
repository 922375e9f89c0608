# The operator speaks to the scheduler without TLS, and whoever reaches a scheduler can run code
# on it. So only the job's own pods and the operator's namespace may connect.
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
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
