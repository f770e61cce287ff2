# Alerts about Techlog itself. While one of the critical ones fires, a fault may raise no request.
groups:
  - name: techlog
    rules:
      - alert: TechlogDown
        expr: up{job=~"techlog.*"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer. Read its log, and check the scrape token."

      - alert: TechlogHasNoWriter
        expr: max by (job) (techlog_writer) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No process of {{ $labels.job }} writes, so no reading is judged. Run techlog doctor."

      - alert: TechlogHalted
        expr: techlog_halted == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has stopped at a fault in the log. Run techlog doctor."

      - alert: TechlogCannotCommit
        expr: increase(techlog_append_failures_total[5m]) > 0 and increase(techlog_commits_total[5m]) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The broker takes no commit from {{ $labels.instance }}. Check its disk and its nodes."

      - alert: TechlogFault
        expr: techlog_fault{check!="service"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The {{ $labels.check }} check of {{ $labels.instance }} has a fault. Run techlog doctor."

      - alert: TechlogWarning
        expr: techlog_warning == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.check }} check of {{ $labels.instance }} has a warning. Run techlog doctor."

      # For one backup a day. The metric is there only once a scheduled backup has been made.
      - alert: TechlogBackupIsOld
        expr: techlog_backup_age_seconds > 2 * 86400
        labels: { severity: warning }
        annotations:
          summary: "The last backup of {{ $labels.instance }} is over two days old. Run techlog doctor."

      - alert: TechlogNotReady
        expr: techlog_ready == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is not ready. /readyz says why, or run techlog doctor."

      - alert: TechlogInboxBacklog
        expr: techlog_inbox_lag_messages > 1000
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Readings wait in the inbox of {{ $labels.job }}. Have producers send in batches."

      - alert: TechlogOutboxStuck
        expr: techlog_outbox_depth > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Something has waited to go out of {{ $labels.job }} for 30 minutes. See techlog list messages."

      - alert: TechlogRefusesReadings
        expr: increase(techlog_rejections_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The inbox of {{ $labels.job }} refused commands. See techlog list rejections."

      - alert: TechlogCommitsSlowly
        expr: histogram_quantile(0.99, rate(techlog_commit_seconds_bucket[5m])) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Commits of {{ $labels.instance }} take over a second. Check the broker's disk."
