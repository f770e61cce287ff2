# For `promtool test rules`. A well site, with a writer and a follower, stands beside one with every fault.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="techlog", instance="a"}', values: 1x40 }
      - { series: 'up{job="other", instance="x"}', values: 0x40 }
      - { series: 'techlog_writer{job="techlog", instance="a"}', values: 1x40 }
      - { series: 'techlog_writer{job="techlog", instance="b"}', values: 0x40 }
      - { series: 'techlog_halted{job="techlog", instance="a"}', values: 0x40 }
      - { series: 'techlog_ready{job="techlog", instance="a"}', values: 1x37 0 0 0 }
      - { series: 'techlog_fault{job="techlog", instance="a", check="service"}', values: 0x37 1 1 1 }
      - { series: 'techlog_fault{job="techlog", instance="a", check="inbox"}', values: 0x40 }
      - { series: 'techlog_warning{job="techlog", instance="a", check="outbox"}', values: 0x35 1x4 }
      - { series: 'techlog_backup_age_seconds{job="techlog", instance="a"}', values: 84000+60x40 }
      - { series: 'techlog_append_failures_total{job="techlog", instance="a"}', values: 0+1x40 }
      - { series: 'techlog_commits_total{job="techlog", instance="a"}', values: 0+100x40 }
      - { series: 'techlog_inbox_lag_messages{job="techlog", instance="a"}', values: 20x40 }
      - { series: 'techlog_outbox_depth{job="techlog", instance="a"}', values: 3x19 0 2x19 }
      - { series: 'techlog_rejections_total{job="techlog", instance="a"}', values: 7x40 }
      - { series: 'techlog_commit_seconds_bucket{job="techlog", instance="a", le="0.512"}', values: 0+100x40 }
      - { series: 'techlog_commit_seconds_bucket{job="techlog", instance="a", le="+Inf"}', values: 0+100x40 }

      - { series: 'up{job="techlog-north", instance="c"}', values: 0x40 }
      - { series: 'techlog_writer{job="techlog-north", instance="d"}', values: 0x40 }
      - { series: 'techlog_halted{job="techlog-north", instance="d"}', values: 1x40 }
      - { series: 'techlog_ready{job="techlog-north", instance="d"}', values: 0x40 }
      - { series: 'techlog_fault{job="techlog-north", instance="d", check="inbox"}', values: 1x40 }
      - { series: 'techlog_warning{job="techlog-north", instance="d", check="access"}', values: 1x40 }
      - { series: 'techlog_backup_age_seconds{job="techlog-north", instance="d"}', values: 200000+60x40 }
      - { series: 'techlog_append_failures_total{job="techlog-north", instance="d"}', values: 0+1x40 }
      - { series: 'techlog_commits_total{job="techlog-north", instance="d"}', values: 50x40 }
      - { series: 'techlog_inbox_lag_messages{job="techlog-north", instance="d"}', values: 0+500x40 }
      - { series: 'techlog_outbox_depth{job="techlog-north", instance="d"}', values: 1x40 }
      - { series: 'techlog_rejections_total{job="techlog-north", instance="d"}', values: 0+1x40 }
      - { series: 'techlog_commit_seconds_bucket{job="techlog-north", instance="d", le="1.024"}', values: 0x40 }
      - { series: 'techlog_commit_seconds_bucket{job="techlog-north", instance="d", le="+Inf"}', values: 0+5x40 }

    promql_expr_test:
      - expr: count by (job, alertname) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - { labels: '{job="techlog-north", alertname="TechlogDown"}', value: 1 }
          - { labels: '{job="techlog-north", alertname="TechlogHasNoWriter"}', value: 1 }
          - { labels: '{job="techlog-north", alertname="TechlogHalted"}', value: 1 }
          - { labels: '{job="techlog-north", alertname="TechlogCannotCommit"}', value: 1 }
          - { labels: '{job="techlog-north", alertname="TechlogFault"}', value: 1 }
          - { labels: '{job="techlog-north", alertname="TechlogWarning"}', value: 1 }
          - { labels: '{job="techlog-north", alertname="TechlogBackupIsOld"}', value: 1 }
          - { labels: '{job="techlog-north", alertname="TechlogNotReady"}', value: 1 }
          - { labels: '{job="techlog-north", alertname="TechlogInboxBacklog"}', value: 1 }
          - { labels: '{job="techlog-north", alertname="TechlogOutboxStuck"}', value: 1 }
          - { labels: '{job="techlog-north", alertname="TechlogRefusesReadings"}', value: 1 }
          - { labels: '{job="techlog-north", alertname="TechlogCommitsSlowly"}', value: 1 }
