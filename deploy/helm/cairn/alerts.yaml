# Alerts for one fleet, whose nodes Prometheus scrapes as the job "cairn". The Helm chart
# puts the name of its own job in that place.
groups:
  - name: cairn
    rules:
      - alert: CairnNodeDown
        expr: up{job="cairn"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer Prometheus."

      - alert: CairnNodeNotReady
        expr: cairn_ready{job="cairn"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} runs, but is not ready."

      - alert: CairnFleetSplit
        expr: |
          min by (job) (sum without (status) (cairn_members{job="cairn", status!~"failed|left"}))
            < count by (job) (cairn_ready{job="cairn"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Some nodes do not see each other, so purges do not reach them all."

      - alert: CairnOriginDown
        expr: max by (job, route, origin) (cairn_origin_up{job="cairn"}) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No node can reach the origin {{ $labels.origin }}."

      - alert: CairnServerErrors
        # The second condition keeps one error on a quiet site from firing it.
        expr: |
          sum by (job) (rate(cairn_responses_total{job="cairn", class="5xx"}[5m]))
            / sum by (job) (rate(cairn_responses_total{job="cairn"}[5m])) > 0.05
          and sum by (job) (rate(cairn_responses_total{job="cairn", class="5xx"}[5m])) > 0.1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of responses are server errors."

      - alert: CairnDiskErrors
        expr: rate(cairn_disk_errors_total{job="cairn", kind="io"}[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.node }} keeps failing."

      - alert: CairnCertificateMissing
        expr: min by (job, host) (cairn_certificate_expiry_timestamp_seconds{job="cairn"}) == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "A node has no certificate for {{ $labels.host }}."

      - alert: CairnRenewalOverdue
        expr: time() - min by (job, host) (cairn_certificate_renewal_timestamp_seconds{job="cairn"} > 0) > 6 * 3600
        labels: {severity: warning}
        annotations:
          summary: "The certificate for {{ $labels.host }} was due for renewal over six hours ago."

      - alert: CairnCertificateExpiring
        # A certificate may be issued for less than a week. That is no fault until its renewal is due.
        expr: |
          min by (job, host) (
            cairn_certificate_expiry_timestamp_seconds{job="cairn"} > 0
            unless cairn_certificate_renewal_timestamp_seconds{job="cairn"} > time()
          ) - time() < 7 * 86400
        for: 1h
        labels: {severity: critical}
        annotations:
          summary: "The certificate for {{ $labels.host }} expires within a week, or has expired."
