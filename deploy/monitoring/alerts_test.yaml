# promtool test rules deploy/monitoring/alerts_test.yaml
#
# The tests show both when an alert fires and when it must not.
rule_files: [alerts.yaml]
evaluation_interval: 1m

tests:
  - name: nodes that are down or not ready, but not one that restarts
    interval: 1m
    input_series:
      - {series: 'up{job="cairn", instance="a"}', values: 0x20}
      - {series: 'up{job="cairn", instance="b"}', values: 1x17 0x2}
      - {series: 'up{job="other", instance="c"}', values: 0x20}
      - {series: 'cairn_ready{job="cairn", node="d"}', values: 0x20}
      - {series: 'cairn_ready{job="cairn", node="e"}', values: 1x17 0x2}
    promql_expr_test:
      - expr: &firing count by (alertname, instance, node, origin, host) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="CairnNodeDown", instance="a"}', value: 1}
          - {labels: '{alertname="CairnNodeNotReady", node="d"}', value: 1}

  - name: a fleet that splits after ten minutes
    interval: 1m
    input_series:
      - {series: 'cairn_ready{job="cairn", node="a"}', values: 1x20}
      - {series: 'cairn_ready{job="cairn", node="b"}', values: 1x20}
      - {series: 'cairn_members{job="cairn", node="a", status="alive"}', values: 2x20}
      - {series: 'cairn_members{job="cairn", node="b", status="alive"}', values: 2x10 1x9}
      - {series: 'cairn_members{job="cairn", node="b", status="failed"}', values: 0x10 1x9}
    promql_expr_test:
      - {expr: *firing, eval_time: 10m, exp_samples: []}
      - {expr: *firing, eval_time: 20m, exp_samples: [{labels: '{alertname="CairnFleetSplit"}', value: 1}]}

  - name: an origin that no node reaches, but not one that some do
    interval: 1m
    input_series:
      - {series: 'cairn_origin_up{job="cairn", node="a", route="r", origin="dead"}', values: 0x10}
      - {series: 'cairn_origin_up{job="cairn", node="b", route="r", origin="dead"}', values: 0x10}
      - {series: 'cairn_origin_up{job="cairn", node="a", route="r", origin="far"}', values: 0x10}
      - {series: 'cairn_origin_up{job="cairn", node="b", route="r", origin="far"}', values: 1x10}
    promql_expr_test:
      - {expr: *firing, eval_time: 10m, exp_samples: [{labels: '{alertname="CairnOriginDown", origin="dead"}', value: 1}]}

  - name: server errors that rise from 1% to 10%
    interval: 1m
    input_series:
      - {series: 'cairn_responses_total{job="cairn", class="2xx"}', values: 0+5400x40}
      - {series: 'cairn_responses_total{job="cairn", class="5xx"}', values: 0+54x20 1680+600x19}
    alert_rule_test:
      - {alertname: CairnServerErrors, eval_time: 20m, exp_alerts: []}
      - alertname: CairnServerErrors
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: cairn, severity: critical}
            exp_annotations: {summary: 10% of responses are server errors.}

  - name: a few errors on a quiet site
    interval: 1m
    input_series:
      - {series: 'cairn_responses_total{job="cairn", class="5xx"}', values: 0+1x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 20m, exp_samples: []}

  - name: a disk that keeps failing, but not one that failed once
    interval: 1m
    input_series:
      - {series: 'cairn_disk_errors_total{job="cairn", node="a", kind="io"}', values: 0+1x20}
      - {series: 'cairn_disk_errors_total{job="cairn", node="b", kind="io"}', values: 0x2 1x17}
    promql_expr_test:
      - {expr: *firing, eval_time: 20m, exp_samples: [{labels: '{alertname="CairnDiskErrors", node="a"}', value: 1}]}

  # Time begins at 0, and a day is 86400.
  - name: certificates
    interval: 1m
    input_series:
      - {series: 'cairn_certificate_expiry_timestamp_seconds{job="cairn", host="missing"}', values: 0x420}
      - {series: 'cairn_certificate_renewal_timestamp_seconds{job="cairn", host="missing"}', values: 0x420}
      - {series: 'cairn_certificate_expiry_timestamp_seconds{job="cairn", host="overdue"}', values: 2592000x420}
      - {series: 'cairn_certificate_renewal_timestamp_seconds{job="cairn", host="overdue"}', values: 60x420}
      - {series: 'cairn_certificate_expiry_timestamp_seconds{job="cairn", host="short-lived"}', values: 518400x420}
      - {series: 'cairn_certificate_renewal_timestamp_seconds{job="cairn", host="short-lived"}', values: 259200x420}
      - {series: 'cairn_certificate_expiry_timestamp_seconds{job="cairn", host="old-file"}', values: 518400x420}
      - {series: 'cairn_certificate_expiry_timestamp_seconds{job="cairn", host="new-file"}', values: 2592000x420}
    promql_expr_test:
      - {expr: *firing, eval_time: 10m, exp_samples: []}
      - expr: *firing
        eval_time: 7h
        exp_samples:
          - {labels: '{alertname="CairnCertificateMissing", host="missing"}', value: 1}
          - {labels: '{alertname="CairnRenewalOverdue", host="overdue"}', value: 1}
          - {labels: '{alertname="CairnCertificateExpiring", host="old-file"}', value: 1}
