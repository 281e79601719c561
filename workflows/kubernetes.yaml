# A scheduler, workers, and the run itself. Build the image from Containerfile, then:
#   kubectl create configmap greenup-study --from-file=study.yaml
#   kubectl create secret generic greenup-storage --from-env-file=aws.env
#   kubectl apply -f workflows/kubernetes.yaml
# The study needs s3:// paths, and `cluster: {scheduler: "tcp://greenup-scheduler:8786"}`.
apiVersion: v1
kind: Service
metadata: {name: greenup-scheduler}
spec:
  selector: {app: greenup, role: scheduler}
  ports: [{port: 8786}]
---
# Whoever can reach a Dask scheduler can run code on its workers.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: greenup}
spec:
  podSelector: {matchLabels: {app: greenup}}
  ingress: [{from: [{podSelector: {matchLabels: {app: greenup}}}]}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: greenup-scheduler}
spec:
  selector: {matchLabels: {app: greenup, role: scheduler}}
  template:
    metadata: {labels: {app: greenup, role: scheduler}}
    spec:
      containers:
        - name: scheduler
          image: greenup
          command: [dask, scheduler]
          resources: {requests: {cpu: 1, memory: 2Gi}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: greenup-workers}
spec:
  replicas: 16
  selector: {matchLabels: {app: greenup, role: worker}}
  template:
    metadata: {labels: {app: greenup, role: worker}}
    spec:
      containers:
        - name: worker
          image: greenup
          command: [dask, worker, "tcp://greenup-scheduler:8786", --nthreads, "1", --no-dashboard]
          envFrom: [{secretRef: {name: greenup-storage}}]
          resources: {requests: {cpu: 1, memory: 2Gi}, limits: {memory: 3Gi}}
---
apiVersion: batch/v1
kind: Job
metadata: {name: greenup-run}
spec:
  backoffLimit: 3  # each attempt carries on from the last
  template:
    metadata: {labels: {app: greenup, role: run}}
    spec:
      restartPolicy: Never
      containers:
        - name: run
          image: greenup
          command: [greenup, run, /study/study.yaml]
          envFrom: [{secretRef: {name: greenup-storage}}]
          volumeMounts: [{name: study, mountPath: /study}]
          resources: {requests: {cpu: 1, memory: 4Gi}}
      volumes: [{name: study, configMap: {name: greenup-study}}]
